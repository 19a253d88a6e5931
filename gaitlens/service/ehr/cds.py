"""CDS Hooks 2.0: a patient-view card about the patient's newest usable gait recording."""

from collections.abc import Iterable
from functools import partial

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from gaitlens.ehr.cards import Card, Comparison, Unusable, card, unusable_card
from gaitlens.ehr.hooks import DISCOVERY, PAGE_SIZE, SERVICE_ID, HookRequest, is_coded, may_precede
from gaitlens.ehr.reading import Sent
from gaitlens.errors import RefusalError
from gaitlens.reading.devices import UNKNOWN
from gaitlens.reading.options import ReadOptions
from gaitlens.reading.recording import Recording
from gaitlens.runtime.asking import Asking, check
from gaitlens.runtime.progress import Progress, track_progress
from gaitlens.runtime.results import Assessment
from gaitlens.service import intake
from gaitlens.service.ehr.chart import Chart, is_unavailable
from gaitlens.service.ehr.fetching import FhirServer, transport
from gaitlens.service.endpoints import Endpoint
from gaitlens.service.guard import Guard
from gaitlens.service.settings import Settings
from gaitlens.service.v1 import assess_counted
from gaitlens.service.worker import served_pipeline

_MOST_OPENED = 2 * PAGE_SIZE


def endpoints(guard: Guard, settings: Settings) -> list[Endpoint]:
    issuers = settings.trusted_issuers()
    if settings.fhir_servers:
        transport()  # loading the certificates would take much of the first card's time

    def authenticate(request: Request) -> None:
        # An EHR can send its token but seldom a header of ours, so a trusted token stands in for the API key.
        if issuers:
            issuers.verify(request.headers.get("authorization", ""), request.scope["path"])
        elif request.method == "POST":
            guard.require_key(request)

    async def discovery(_: Request) -> Response:
        return JSONResponse({"services": [DISCOVERY]})

    async def patient_view(request: Request) -> Response:
        content = await intake.read_json_bytes(request)
        hook = await guard.compute(lambda: check(HookRequest, intake.parse_json(content)), urgent=True)
        token = (hook.fhirAuthorization or {}).get("access_token")
        server = FhirServer(settings.fhir_servers, hook.fhirServer, token, settings.fetch_timeout_s, request.state.hold)
        return JSONResponse({"cards": await _cards(Chart(hook, server, guard), settings.cds_device)})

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


async def _cards(chart: Chart, usual_device: str | None) -> list[Card]:
    recordings = iter((await chart.recordings())[:_MOST_OPENED])
    unusable = [Unusable(None, why) for why in chart.malformed[:_MOST_OPENED]]
    for sent in recordings:
        try:
            recording = await _open(chart, sent, usual_device)
            result = await chart.compute(partial(_assess, recording))
        except RefusalError as refusal:
            # An older walk's card would be taken for the state of a patient whose newest walk may be fine.
            if is_unavailable(refusal) or refusal.status == 429:
                raise
            if is_coded(sent.original):
                unusable.append(Unusable(sent.time, refusal.message))
        else:
            earlier = [each for each in recordings if may_precede(each, sent)]
            comparison = await _compare(chart, earlier, recording, usual_device)
            return [card(result, sent.time, comparison, unusable, chart.cautions)]
    return [unusable_card(unusable, chart.cautions)] if unusable else []


async def _compare(
    chart: Chart, earlier: Iterable[Sent], latest: Recording, usual_device: str | None
) -> Comparison | None:
    """With the newest of the earlier recordings that is usable and from the same device."""
    for sent in earlier:
        try:
            recording = await _open(chart, sent, usual_device)
            if progress := await chart.compute(partial(_progress, recording, latest)):
                return Comparison(sent.time, progress)
        except RefusalError as refusal:
            if is_unavailable(refusal) or refusal.status == 429:
                chart.cautions.append("An earlier recording could not be fetched, so no change is given.")
                break
    return None


async def _open(chart: Chart, sent: Sent, usual_device: str | None) -> Recording:
    linked = await chart.linked(sent)
    recording = await chart.compute(partial(sent.recording, ReadOptions(), linked, served_pipeline()))
    return recording.select(device=usual_device) if recording.device == UNKNOWN else recording


def _assess(recording: Recording) -> Assessment:
    result = assess_counted(recording, Asking()).assessment
    if (diagnosis := result.require_diagnosis()).probability is None:
        raise RefusalError("unusable", " ".join(diagnosis.reasons))
    return result


def _progress(earlier: Recording, latest: Recording) -> Progress | None:
    """None if they cannot be compared, or are one walk filed twice."""
    if _kind(earlier) != _kind(latest) or earlier.sha256 == latest.sha256:
        return None
    progress = track_progress(served_pipeline(), [earlier, latest])
    return None if progress.visits[0].probability is None else progress


def _kind(recording: Recording) -> tuple[object, ...]:
    """Where the device is unknown, the file's form is the only sign of it."""
    form = (recording.format, round(recording.sample_rate_hz)) if recording.device == UNKNOWN else ()
    return (recording.device, recording.layout, *form)
