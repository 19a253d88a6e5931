"""CDS Hooks 2.0: a patient-view card about the patient's newest usable gait recording."""

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from gaitlens.ehr.cards import Card, card, unusable_card
from gaitlens.ehr.chart.searches import Wanted
from gaitlens.ehr.hooks import SERVICE_ID, HookRequest, discovery
from gaitlens.runtime.asking import check
from gaitlens.service import intake
from gaitlens.service.ehr.chart import Chart
from gaitlens.service.ehr.fetching import Fetcher, transport
from gaitlens.service.ehr.server import FhirServer
from gaitlens.service.ehr.walks import compare, newest_walk
from gaitlens.service.endpoints import Endpoint
from gaitlens.service.guard import Guard
from gaitlens.service.settings import Settings


def endpoints(guard: Guard, settings: Settings) -> list[Endpoint]:
    issuers = settings.trusted_issuers()
    if settings.fhir_servers or settings.file_servers:
        transport()  # loading the certificates would take much of the first card's time

    def authenticate(request: Request) -> None:
        # An EHR can send its token but seldom a header of ours, so a trusted token stands in for the API key.
        if issuers:
            issuers.verify(request.headers.get("authorization", ""), request.scope["path"])
        elif request.method == "POST":
            guard.require_key(request)

    async def services(_: Request) -> Response:
        return JSONResponse({"services": [discovery(settings.recording_codes)]})

    async def patient_view(request: Request) -> Response:
        content = await intake.read_json_bytes(request)
        hook = await guard.compute(lambda: check(HookRequest, intake.parse_json(content)), urgent=True)
        fetcher = Fetcher(guard, request.state.hold, settings.fetch_timeout_s, urgent=True)
        return JSONResponse({"cards": await cards_for(hook, fetcher, settings)})

    return [
        Endpoint("GET", "/cds-services", services, "CDS Hooks discovery", authenticate=authenticate),
        Endpoint(
            "POST",
            f"/cds-services/{SERVICE_ID}",
            patient_view,
            "The patient-view card",
            json=HookRequest,
            authenticate=authenticate,
        ),
    ]


async def cards_for(hook: HookRequest, fetcher: Fetcher, settings: Settings) -> list[Card]:
    server = FhirServer(fetcher, settings, hook.fhirServer, (hook.fhirAuthorization or {}).get("access_token"))
    chart = Chart(Wanted(hook.patient_id, hook.fhirServer, settings.recording_codes), server, hook.prefetched())
    newest = await newest_walk(chart, settings.cds_device)
    if newest.walk is None:
        return [unusable_card(newest)] if newest.passed_over else []
    return [card(newest, await compare(chart, newest, settings.cds_device, most_earlier=1))]
