"""Our CodeSystem, the OperationDefinition and the CapabilityStatement."""

from typing import Any

from gaitlens import __version__
from gaitlens.errors import RefusalError
from gaitlens.explain.wording import NOTICE
from gaitlens.reading.recording import FEET, SENSOR_PLACES
from gaitlens.runtime.card import MODEL_TITLES
from gaitlens.signals.catalogue import BY_NAME, GROUP_LABELS

Resource = dict[str, Any]
MEDIA_TYPE = "application/fhir+json"
# URNs, because a canonical URL should lie on a domain that its publisher controls.
CODE_SYSTEM = "urn:gaitlens:fhir:CodeSystem:gaitlens"
OPERATION = "urn:gaitlens:fhir:OperationDefinition:assess-gait"
IDENTIFIER_SYSTEM = "urn:gaitlens:result"
UCUM = "http://unitsofmeasure.org"
UCUM_CODES = {"s": "s", "%": "%", "": "1", "steps/min": "/min", "Hz": "Hz"}

CONCEPTS = {
    "gait-recording": "Recording of the forces under both feet",
    **{f"force-{foot}": f"Force under the {foot} foot" for foot in FEET},
    **{
        f"force-{foot}-{number}": f"Force under the {foot} foot, {place}"
        for foot in FEET
        for number, (place, _, _) in enumerate(SENSOR_PLACES, 1)
    },
    "gait-assessment": "Gait assessment for Parkinson's disease",
    "parkinsonian": "Gait looks parkinsonian",
    "typical": "Gait looks typical",
    "inconclusive": "Inconclusive",
    "hoehn-yahr-stage": "Modified Hoehn and Yahr stage, estimated from gait",
    **{f"stage-{stage}": f"Stage {stage}" for stage in ("2", "2.5", "3")},
    "plausible-stage": "Stage that is not ruled out",
    "similarity": "Similarity to the healthy gait cycle",
    "cadence_steps_per_min": "cadence",
    "swing_time_left_s": "swing time of the left foot",
    "swing_time_right_s": "swing time of the right foot",
    **{name: f"Probability of parkinsonian gait by {title}" for name, title in MODEL_TITLES.items()},
    "rule": "Fuzzy rule, with its lower and upper firing strength",
    "filter": "Band-pass filter, with its energy",
    "shap": "SHAP value",
    "shap-base": "SHAP base value",
    **{name: feature.label for name, feature in BY_NAME.items()},
    **GROUP_LABELS,
    **{f"sensor_{number}": place for number, (place, _, _) in enumerate(SENSOR_PLACES, 1)},
}
_PUBLISHED = {"version": __version__, "status": "active", "experimental": True, "publisher": "GaitLens"}
_ISSUE_TYPES = {
    400: "structure",
    401: "login",
    404: "not-found",
    408: "timeout",
    413: "too-long",
    422: "processing",
    429: "throttled",
}


def concept(code: str, text: str | None = None) -> Resource:
    return {
        "coding": [{"system": CODE_SYSTEM, "code": code, "display": CONCEPTS[code]}],
        "text": text or CONCEPTS[code],
    }


def operation_outcome(refusal: RefusalError) -> Resource:
    kind = _ISSUE_TYPES.get(refusal.status, "exception" if refusal.status >= 500 else "not-supported")
    issue = {"severity": "error", "code": kind, "details": {"text": refusal.message}, "diagnostics": refusal.code}
    return {"resourceType": "OperationOutcome", "issue": [issue]}


def code_system() -> Resource:
    return {
        "resourceType": "CodeSystem",
        "id": "gaitlens",
        "url": CODE_SYSTEM,
        "name": "GaitLens",
        **_PUBLISHED,
        "caseSensitive": True,
        "content": "complete",
        "concept": [{"code": code, "display": display} for code, display in CONCEPTS.items()],
    }


def operation_definition() -> Resource:
    parameters = (
        (
            "recording",
            "in",
            1,
            "Resource",
            f"An Observation with SampledData components coded force-left and force-right in {CODE_SYSTEM} "
            "(1 or 8 dimensions each), or a DocumentReference with the file inline.",
        ),
        ("explain", "in", 0, "code", "none, standard or full."),
        ("pretestProbability", "in", 0, "decimal", "From 0 to 1."),
        ("sampleRate", "in", 0, "decimal", "In Hz, for an attached file without a time column."),
        ("return", "out", 1, "Bundle", "A transaction that stores the report and its observations."),
    )
    return {
        "resourceType": "OperationDefinition",
        "id": "assess-gait",
        "url": OPERATION,
        "name": "AssessGait",
        **_PUBLISHED,
        "description": f"Assesses a recording of foot forces, and stores nothing. {NOTICE}",
        "kind": "operation",
        "code": "assess-gait",
        "affectsState": False,
        "system": True,
        "type": False,
        "instance": False,
        "parameter": [
            {"name": name, "use": use, "min": least, "max": "1", "type": kind, "documentation": text}
            for name, use, least, kind, text in parameters
        ],
    }


def capability_statement() -> Resource:
    readable = [{"type": kind, "interaction": [{"code": "read"}]} for kind in ("CodeSystem", "OperationDefinition")]
    return {
        "resourceType": "CapabilityStatement",
        **_PUBLISHED,
        "date": "2026-12-18",
        "kind": "instance",
        "software": {"name": "GaitLens", "version": __version__},
        "implementation": {"description": f"Gait assessment. {NOTICE}"},
        "fhirVersion": "4.0.0",  # HL7's R4 JSON schema does not list its own correction, 4.0.1
        "format": [MEDIA_TYPE, "json"],
        "rest": [
            {"mode": "server", "resource": readable, "operation": [{"name": "assess-gait", "definition": OPERATION}]}
        ],
    }
