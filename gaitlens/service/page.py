"""The front page and the interactive API docs. Neither loads anything from another host."""

from functools import partial
from pathlib import Path
from typing import Any

import bentoml
from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from gaitlens.ehr.writing import Context, to_bundle
from gaitlens.errors import RefusalError
from gaitlens.runtime.progress import track_progress
from gaitlens.runtime.sources import recordings_of
from gaitlens.service import intake
from gaitlens.service.endpoints import Endpoint
from gaitlens.service.guard import Guard
from gaitlens.service.settings import Settings
from gaitlens.service.v1 import assess_counted
from gaitlens.service.worker import served_pipeline

_STATIC = Path(__file__).parent / "static"
_SWAGGER = Path(bentoml.__file__).parent / "_internal" / "server" / "static_content"
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'{}; img-src 'self' data:; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_FILES = {
    "/": _STATIC / "index.html",
    "/docs": _STATIC / "docs.html",
    **{f"/static/{name}": _STATIC / name for name in ("page.js", "page.css", "docs.js", "icon.svg")},
    **{f"/static/{name}": _SWAGGER / name for name in ("swagger-ui-bundle.js", "swagger-ui.css")},
    "/static/report.css": Path(__file__).parents[1] / "report" / "templates" / "report.css",
}


def endpoints(guard: Guard, settings: Settings) -> list[Endpoint]:
    async def file(path: Path, _: Request) -> Response:
        content = path.read_bytes()
        if path.name == "index.html" and settings.api_key:
            content = content.replace(b'id="key-field" hidden', b'id="key-field"')
        policy = _POLICY.format(" 'unsafe-inline'" if path.name == "docs.html" else "")  # Swagger UI styles inline
        return Response(content, media_type=_MEDIA_TYPES[path.suffix], headers={"Content-Security-Policy": policy})

    async def sample(request: Request) -> Response:
        group: Any = request.query_params.get("group")
        if group not in served_pipeline().manifest.templates:
            raise RefusalError("bad_option", "group must be parkinsonian or typical.")
        return Response(await guard.compute(lambda: served_pipeline().sample(group)), media_type="text/plain")

    async def view(request: Request) -> Response:
        upload = await intake.read_upload(request)
        return JSONResponse(await guard.compute(lambda: _view(upload)))

    return [
        *(Endpoint("GET", route, partial(file, path)) for route, path in _FILES.items()),
        Endpoint("GET", "/page/sample", sample),
        Endpoint("POST", "/page/view", view, refuse=_refuse_in_place),
    ]


def _refuse_in_place(refusal: RefusalError) -> Response:
    """Why a file was refused is one of the page's answers, and a browser would log a 4xx as a fault."""
    return JSONResponse(refusal.body(), 200 if refusal.status in (400, 415, 422) else refusal.status)


def _view(upload: intake.Upload) -> dict[str, Any]:
    """What the page shows, and each thing that it offers for download."""
    from gaitlens.report import render  # matplotlib is large, and a service behind an EHR never needs it

    if len(upload.files) > 1:
        progress = track_progress(served_pipeline(), recordings_of(upload.files, upload.options, upload.right_files))
        view, downloads = render.progress_view(progress, upload.names), {"json": progress.model_dump(mode="json")}
    else:
        assessed = assess_counted(upload.recording(), upload.options)
        view = render.assessment_view(assessed, upload.names[0])
        downloads = {"json": assessed.assessment.model_dump(mode="json"), "fhir": to_bundle(assessed, Context())}
    return {"view": view, "report": render.document(view), **downloads}
