"""The /v1 routes."""

from collections.abc import Callable
from functools import partial

from pydantic import BaseModel
from starlette.requests import Request
from starlette.responses import Response

from gaitlens.reading.imu import LEGS, SHANKS, ImuRecording, Sensors, read_imu
from gaitlens.reading.options import ReadOptions
from gaitlens.reading.readers import read, read_walks
from gaitlens.reading.recording import Recording
from gaitlens.reading.tables.memory import ArrayTable
from gaitlens.runtime.asking import Asking, Model
from gaitlens.runtime.card import ModelCard, model_card
from gaitlens.runtime.movement import Activity, Phases, detect_phases, recognise_activity
from gaitlens.runtime.pipeline import Assessed, Pipeline, Sections
from gaitlens.runtime.progress import MOST_VISITS, Progress, track_progress
from gaitlens.runtime.results import Assessment
from gaitlens.service import intake
from gaitlens.service.endpoints import Endpoint
from gaitlens.service.guard import Guard, as_json, count_result
from gaitlens.service.intake import ImuJson, Upload, WalkJson, WalksJson
from gaitlens.service.worker import served_pipeline


def assess_counted(recording: Recording, asking: Asking, sections: Sections = "both") -> Assessed:
    assessed = served_pipeline().assess(recording, asking.explain, asking.pretest_probability, sections)
    count_result(assessed.assessment)
    return assessed


def endpoints(guard: Guard) -> list[Endpoint]:
    def post(
        path: str,
        summary: str,
        answer: type[BaseModel],
        json: type[Model],
        work: Callable[[Upload | Model], BaseModel],
        files: int = 1,
    ) -> Endpoint:
        async def handler(request: Request) -> Response:
            if intake.is_json(request):
                content = await intake.read_json_bytes(request)
                return await guard.compute(
                    lambda: as_json(work(intake.check_json(json, content, request.query_params)))
                )
            upload = await intake.read_upload(request)
            return await guard.compute(lambda: as_json(work(upload)))

        return Endpoint("POST", path, handler, summary, answer, json, files)

    async def models(_: Request) -> Response:
        return as_json(model_card(served_pipeline().bundle))

    activity, phases = partial(_movement, LEGS, recognise_activity), partial(_movement, SHANKS, detect_phases)
    return [
        post("/v1/assess", "Diagnosis, stage and their reasons", Assessment, WalkJson, partial(_assess, "both")),
        post("/v1/diagnose", "The diagnosis alone", Assessment, WalkJson, partial(_assess, "diagnosis")),
        post(
            "/v1/severity",
            "The stage, assuming Parkinson's disease",
            Assessment,
            WalkJson,
            partial(_assess, "severity"),
        ),
        post("/v1/progress", "Change between one person's walks", Progress, WalksJson, _progress, MOST_VISITS),
        post("/v1/activity", "The walking activity, from leg IMUs", Activity, ImuJson, activity),
        post("/v1/phases", "Gait phases, from shank IMUs", Phases, ImuJson, phases),
        Endpoint("GET", "/v1/models", models, "The model card", ModelCard),
    ]


def _assess(sections: Sections, given: Upload | WalkJson) -> Assessment:
    if isinstance(given, Upload):
        return assess_counted(read(given.file, given.options), given.options, sections).assessment
    return assess_counted(given.recording(), given, sections).assessment


def _progress(given: Upload | WalksJson) -> Progress:
    if isinstance(given, Upload):
        return track_progress(served_pipeline(), read_walks(given.files, given.options))
    return track_progress(served_pipeline(), (walk.recording() for walk in given.walks))


def _movement(
    sensors: Sensors, run: Callable[[Pipeline, ImuRecording, bool], BaseModel], given: Upload | ImuJson
) -> BaseModel:
    if isinstance(given, Upload):
        return run(served_pipeline(), read_imu(given.file, sensors, given.options), given.options.explain != "none")
    options = ReadOptions(sample_rate_hz=given.sample_rate_hz)
    recording = read_imu(
        given.model_dump_json(include={"channels"}).encode(), sensors, options, ArrayTable(given.channels)
    )
    return run(served_pipeline(), recording, given.explain != "none")
