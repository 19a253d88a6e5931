"""CDS Hooks 2.0: a patient-view card about the patient's latest gait recording."""

from typing import Any, Literal

from pydantic import BaseModel, Field
from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from gaitlens.ehr.cards import card
from gaitlens.ehr.reading import Sent, read_resource
from gaitlens.ehr.resources import Period, instant_of
from gaitlens.ehr.terms import CODE_SYSTEM
from gaitlens.ehr.writing import PATIENT_REFERENCE
from gaitlens.errors import RefusalError
from gaitlens.runtime.asking import Asking, check
from gaitlens.service import intake
from gaitlens.service.endpoints import Endpoint
from gaitlens.service.guard import Guard
from gaitlens.service.settings import Settings
from gaitlens.service.v1 import assess_counted

SERVICE_ID = "gaitlens"
_LATEST = f"{CODE_SYSTEM}|gait-recording&status:not=entered-in-error&_sort=-date&_count=1"
_PREFETCH = {
    "observation": f"Observation?patient={{{{context.patientId}}}}&code={_LATEST}",
    "document": f"DocumentReference?patient={{{{context.patientId}}}}&type={_LATEST}",
}
_DISCOVERY = {
    "hook": "patient-view",
    "id": SERVICE_ID,
    "title": "GaitLens",
    "description": "Says whether the latest foot-force recording looks parkinsonian, and why. For research use.",
    "prefetch": _PREFETCH,
}


class HookContext(BaseModel):
    patientId: str = Field(min_length=1)


class HookRequest(BaseModel):
    hook: Literal["patient-view"]
    context: HookContext
    fhirServer: str | None = None
    prefetch: dict[str, dict[str, Any] | None] | None = None


class _Entry(BaseModel):
    resource: dict[str, Any] = {}


class _SearchSet(BaseModel):
    entry: list[_Entry] = []


def endpoints(guard: Guard, settings: Settings) -> list[Endpoint]:
    issuers = settings.trusted_issuers()

    def authenticate(request: Request) -> None:
        # An EHR can send its token but seldom a header of ours, so a trusted token stands in for the API key.
        if issuers:
            issuers.verify(request.headers.get("authorization", ""), request.scope["path"])
        elif request.method == "POST":
            guard.require_key(request)

    async def discovery(_: Request) -> Response:
        return JSONResponse({"services": [_DISCOVERY]})

    async def patient_view(request: Request) -> Response:
        content = await intake.read_json_bytes(request)
        return JSONResponse({"cards": await guard.compute(lambda: _cards(content), urgent=True)})

    return [
        Endpoint("GET", "/cds-services", discovery, "CDS Hooks discovery", authenticate=authenticate),
        Endpoint(
            "POST",
            f"/cds-services/{SERVICE_ID}",
            patient_view,
            "The patient-view card",
            json=HookRequest,
            authenticate=authenticate,
        ),
    ]


def _cards(content: bytes) -> list[dict[str, Any]]:
    request = check(HookRequest, intake.parse_json(content))
    fetched = {
        key: found
        for key, found in (request.prefetch or {}).items()
        if key in _PREFETCH and (found or {}).get("resourceType") != "OperationOutcome"
    }
    recordings = [sent for found in fetched.values() if found for sent in _recordings(found)]
    if not recordings:
        if missing := [key for key in _PREFETCH if key not in fetched]:
            message = f"The prefetch lacks {' and '.join(missing)}. Send each key, as null where there is no data."
            raise RefusalError("prefetch_missing", message, 412)
        return []
    for sent in recordings:
        _require_patient(sent, request)
    latest = max(recordings, key=lambda sent: instant_of(_time(sent) or "0002"))
    return [card(assess_counted(latest.recording(), Asking()).assessment, _time(latest))]


def _recordings(found: dict[str, Any]) -> list[Sent]:
    searched = found.get("resourceType") == "Bundle"
    resources = [entry.resource for entry in check(_SearchSet, found).entry] if searched else [found]
    return [
        read_resource(resource)
        for resource in resources
        if resource.get("resourceType") in ("Observation", "DocumentReference") or not searched
        if resource.get("status") not in ("entered-in-error", "cancelled")
    ]


def _require_patient(sent: Sent, request: HookRequest) -> None:
    match = PATIENT_REFERENCE.fullmatch((sent.context.subject and sent.context.subject.reference) or "")
    # The same id on another server is another person.
    elsewhere = match and match["base"] and request.fhirServer and match["base"] != f"{request.fhirServer.rstrip('/')}/"
    if not match or elsewhere or match["id"] != request.context.patientId.removeprefix("Patient/"):
        raise RefusalError(
            "wrong_patient", "The recording's subject is not the patient in context. Check the prefetch."
        )


def _time(sent: Sent) -> str | None:
    time = sent.context.time
    return time.start or time.end if isinstance(time, Period) else time
