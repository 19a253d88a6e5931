"""The patient-view hook: the searches that it asks for, and the recordings among what comes back."""

import re
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal
from urllib.parse import quote

from pydantic import BaseModel, Field

from gaitlens.ehr.reading import Sent, read_resource, withdrawal
from gaitlens.ehr.resources import instant_of
from gaitlens.ehr.terms import CODE_SYSTEM, RECORDING_CODE, Resource
from gaitlens.errors import RefusalError
from gaitlens.runtime.asking import check

SERVICE_ID = "gaitlens"
# Enough to pass over a bad recording or two, and still have an earlier one to compare with.
PAGE_SIZE = 5
_NEWEST = f"{CODE_SYSTEM}|{RECORDING_CODE}&_sort=-date&_count={PAGE_SIZE}"
_PATIENT = "{{context.patientId}}"
# CDS Hooks allows no modifier such as status:not here, so withdrawn Observations are dropped on arrival.
PREFETCH = {
    "observation": f"Observation?patient={_PATIENT}&code={_NEWEST}",
    "document": f"DocumentReference?patient={_PATIENT}&status=current&type={_NEWEST}",
}
DISCOVERY = {
    "hook": "patient-view",
    "id": SERVICE_ID,
    "title": "GaitLens",
    "description": "Says whether the latest foot-force recording looks parkinsonian, and why. For research use.",
    "prefetch": PREFETCH,
}
_CODED_BY = {"Observation": "code", "DocumentReference": "type"}
_SUBJECT = re.compile(r"(?P<base>https?://.+/)?Patient/(?P<id>[^/]+)(?:/_history/[^/]+)?")


class HookContext(BaseModel):
    patientId: str = Field(min_length=1)


class HookRequest(BaseModel):
    hook: Literal["patient-view"]
    context: HookContext
    fhirServer: str | None = None
    fhirAuthorization: dict[str, Any] | None = Field(None, repr=False)
    prefetch: dict[str, dict[str, Any] | None] | None = None

    @property
    def patient_id(self) -> str:
        return self.context.patientId.removeprefix("Patient/")

    def search(self, key: str) -> str:
        """The template, filled in. Some servers match a reference only with its type."""
        patient = quote(self.patient_id, safe="")
        return PREFETCH[key].replace(_PATIENT, f"Patient/{patient}").replace("|", "%7C")

    def prefetched(self, key: str) -> Resource | None:
        """None where the EHR did not run the search, or failed. A null key is a search that found nothing."""
        if key not in (self.prefetch or {}):
            return None
        found = (self.prefetch or {})[key] or {"resourceType": "Bundle"}
        return None if found.get("resourceType") == "OperationOutcome" else found


@dataclass(frozen=True)
class Page:
    """One page of a search. `next_url` is None unless a later page may hold a recording that is needed.

    `malformed` says what is wrong with each recording that is not valid FHIR, and so has no date to go by.
    """

    recordings: list[Sent]
    malformed: list[str]
    binaries: list[Resource]
    next_url: str | None


class _Entry(BaseModel):
    resource: dict[str, Any] = {}


class _Link(BaseModel):
    relation: str = ""
    url: str | None = None


class _SearchSet(BaseModel):
    entry: list[_Entry] = []
    link: list[_Link] = []


def read_page(found: Resource, hook: HookRequest) -> Page:
    """Servers ignore filters and orders that they lack, so every one is checked again."""
    if found.get("resourceType") not in ("Bundle", *_CODED_BY):
        message = "Each prefetch key must hold a Bundle, an Observation, a DocumentReference or null."
        raise RefusalError("bad_resource", message, 400)
    searched = check(_SearchSet, found if found.get("resourceType") == "Bundle" else {"entry": [{"resource": found}]})
    resources = [entry.resource for entry in searched.entry]
    recordings, malformed = [], []
    for resource in resources:
        if _is_recording(resource) and not withdrawal(resource):
            _require_patient(resource.get("subject"), hook)
            try:
                recordings.append(read_resource(resource))
            except RefusalError as refusal:
                malformed += [f"It is not valid FHIR. {refusal.message}"] if is_coded(resource) else []
    times = [_instant(sent) for sent in recordings]
    enough = len(times) >= PAGE_SIZE and times == sorted(times, reverse=True)
    next_url = next((link.url for link in searched.link if link.relation == "next" and not enough), None)
    binaries = [each for each in resources if each.get("resourceType") == "Binary"]
    return Page(recordings, malformed, binaries, next_url)


def newest_first(recordings: list[Sent]) -> list[Sent]:
    """Those without a date come last. A tie does not depend on which search was answered first."""
    return sorted(recordings, key=lambda sent: (_instant(sent), sent.resource.resourceType), reverse=True)


def may_precede(earlier: Sent, later: Sent) -> bool:
    """Whether one was recorded before the other, and the EHR does not say that their devices differ."""
    stored = [device.reference for sent in (earlier, later) if (device := sent.device()) and device.reference]
    devices = {reference.rpartition("Device/")[2].partition("/")[0] for reference in stored if reference[0] != "#"}
    return earlier.time is not None and _instant(earlier) < _instant(later) and len(devices) <= 1


def is_coded(resource: Resource) -> bool:
    return bool(resource.get(_CODED_BY[resource["resourceType"]]))


def _is_recording(resource: Resource) -> bool:
    """One without any code may be a recording too, if it holds data itself. Nothing is fetched to find out."""
    if resource.get("resourceType") not in tuple(_CODED_BY):
        return False
    if not is_coded(resource):
        return _holds_data(resource)
    concept = resource[_CODED_BY[resource["resourceType"]]]
    codings = concept.get("coding") if isinstance(concept, dict) else None
    return isinstance(codings, list) and any(
        isinstance(each, dict) and each.get("code") == RECORDING_CODE and each.get("system") in (CODE_SYSTEM, None)
        for each in codings
    )


def _holds_data(node: Any) -> bool:
    if isinstance(node, dict):
        return bool(node.get("data")) or _holds_data(list(node.values()))
    return isinstance(node, list) and any(map(_holds_data, node))


def _require_patient(subject: Any, hook: HookRequest) -> None:
    match = _SUBJECT.fullmatch(str(subject.get("reference")) if isinstance(subject, dict) else "")
    # The same id on another server is another person.
    elsewhere = match and match["base"] and hook.fhirServer and match["base"] != f"{hook.fhirServer.rstrip('/')}/"
    if not match or elsewhere or match["id"] != hook.patient_id:
        message = "The recording's subject is not the patient in context. Check the prefetch."
        raise RefusalError("wrong_patient", message)


def _instant(sent: Sent) -> datetime:
    return instant_of(sent.time or "0002")
