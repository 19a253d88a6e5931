"""What an OperationOutcome in a search's answer says about that answer."""

from pydantic import Field

from gaitlens.ehr.resources import CodeableConcept, Element, Hint
from gaitlens.ehr.terms import Resource

_WITHHOLDING = ("suppressed", "incomplete", "too-costly", "timeout", "throttled", "forbidden", "security", "exception")
# A parameter that the server ignored, or no match.
_HARMLESS_WARNINGS = ("not-supported", "not-found")
# Epic gives both as a warning of the kind `processing`, and tells them apart by its own number.
_EPIC_NO_RESULTS, _EPIC_NOT_ENTIRE_RECORD = "4101", "4119"


class _Issue(Element):
    severity: Hint[str] = ""
    code: Hint[str] = ""
    details: Hint[CodeableConcept] = Field(default_factory=CodeableConcept)

    @property
    def is_harmless(self) -> bool:
        numbers = [coding.code for coding in self.details.coding]
        if self.code in _WITHHOLDING or _EPIC_NOT_ENTIRE_RECORD in numbers:
            return False
        if self.severity == "warning":
            return self.code in _HARMLESS_WARNINGS or _EPIC_NO_RESULTS in numbers
        return self.severity == "information"


class _Outcome(Element):
    issue: Hint[list[_Issue]] = []


def withholds(outcome: Resource) -> bool:
    """Whether results may be missing. What is not known to be harmless counts."""
    issues = _Outcome.model_validate(outcome).issue
    return not issues or not all(issue.is_harmless for issue in issues)


def has_failed(outcome: Resource) -> bool:
    return any(issue.severity in ("error", "fatal") for issue in _Outcome.model_validate(outcome).issue)
