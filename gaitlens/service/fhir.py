"""The /fhir routes."""

from collections.abc import Callable

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from gaitlens.ehr import terms
from gaitlens.ehr.reading import read_operation
from gaitlens.ehr.writing import to_bundle
from gaitlens.errors import RefusalError
from gaitlens.service import intake
from gaitlens.service.endpoints import Endpoint
from gaitlens.service.guard import Guard, Handler
from gaitlens.service.v1 import assess_counted


def refuse(refusal: RefusalError) -> Response:
    return JSONResponse(terms.operation_outcome(refusal), refusal.status, media_type=terms.MEDIA_TYPE)


def endpoints(guard: Guard) -> list[Endpoint]:
    async def assess_gait(request: Request) -> Response:
        content = await intake.read_json_bytes(request)
        return JSONResponse(await guard.compute(lambda: _assess(content)), media_type=terms.MEDIA_TYPE)

    def serving(resource: Callable[[], terms.Resource]) -> Handler:
        async def handler(_: Request) -> Response:
            return JSONResponse(resource(), media_type=terms.MEDIA_TYPE)

        return handler

    return [
        Endpoint(method, f"/fhir/{path}", handler, summary, media_type=terms.MEDIA_TYPE, refuse=refuse)
        for method, path, handler, summary in (
            ("POST", "$assess-gait", assess_gait, "A transaction Bundle, from an Observation or a DocumentReference"),
            ("GET", "metadata", serving(terms.capability_statement), "The CapabilityStatement"),
            ("GET", "OperationDefinition/assess-gait", serving(terms.operation_definition), "The operation"),
            ("GET", "CodeSystem/gaitlens", serving(terms.code_system), "Our codes"),
        )
    ]


def _assess(content: bytes) -> terms.Resource:
    sent, options = read_operation(intake.parse_json(content))
    return to_bundle(assess_counted(sent.recording(options), options), sent.context)
