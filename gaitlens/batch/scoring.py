"""What a worker does: a few files -> their rows."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any
from urllib.parse import quote

from gaitlens.batch.inputs import Item
from gaitlens.ehr.terms import operation_outcome
from gaitlens.ehr.writing import patient_context, to_bundle
from gaitlens.errors import RefusalError
from gaitlens.reading.options import ReadOptions
from gaitlens.reading.readers import read
from gaitlens.runtime.bundle import DEFAULT_BUNDLE, load_bundle
from gaitlens.runtime.pipeline import Pipeline
from gaitlens.runtime.results import Assessment, Explain, Gait

FORMAT_VERSION = 1
COLUMNS: dict[str, type] = {
    "file": str,
    "label": str,
    "probability": float,
    "stage": float,
    "error": str,
    "error_code": str,
    "plausible_stages": str,
    "likelihood_ratio": float,
    "posttest_probability": float,
    "main_factors": str,
    "warnings": str,
    "similarity": float,
    **{name: int if field.annotation is int else float for name, field in Gait.model_fields.items()},
    "shorter_swing_foot": str,
    "format": str,
    "layout": str,
    "duration_s": float,
    "sha256": str,
    "bundle_version": str,
    "bundle_sha256": str,
    "notice": str,
    "format_version": int,
}
Row = dict[str, Any]


@dataclass(frozen=True)
class Job:
    """Everything but the file that decides a row. A `bundle` of None is each worker's own default."""

    bundle: str | None
    bundle_sha256: str
    options: ReadOptions
    explain: Explain = "standard"
    pretest_probability: float | None = None
    details: bool = False
    fhir: bool = False


@dataclass(frozen=True)
class Scored:
    name: str
    error_code: str | None
    row: str


def score(job: Job, items: Sequence[tuple[Item, str | None]]) -> list[Scored]:
    """Each item comes with its FHIR patient, if it has one."""
    pipeline = _pipeline(job.bundle, job.bundle_sha256)
    return [_score_one(pipeline, job, item, patient) for item, patient in items]


@lru_cache(maxsize=2)
def _pipeline(place: str | None, sha256: str) -> Pipeline:
    bundle = load_bundle(place or DEFAULT_BUNDLE)
    if bundle.id.sha256 != sha256:
        message = "A worker has another bundle than this machine. Install the same GaitLens and bundle on every worker."
        raise RefusalError("bundle_mismatch", message)
    return Pipeline(bundle)


def _score_one(pipeline: Pipeline, job: Job, item: Item, patient: str | None) -> Scored:
    identity = pipeline.bundle.id
    row: Row = dict.fromkeys(COLUMNS) | {"file": item.name, "format_version": FORMAT_VERSION}
    row |= {"bundle_version": identity.version, "bundle_sha256": identity.sha256} | (
        {"assessment": None} if job.details else {}
    )
    try:
        assessed = pipeline.assess(read(item.content(), job.options), job.explain, job.pretest_probability)
        if job.fhir:
            return _as_fhir(item, None, to_bundle(assessed, patient_context(patient)))
        row |= _fields(assessed.assessment) | (
            {"assessment": assessed.assessment.model_dump(mode="json")} if job.details else {}
        )
        return Scored(item.name, None, json.dumps(row))
    except RefusalError as error:
        refusal = error
    except Exception as error:  # one file must not end a job of a million
        refusal = RefusalError("internal_error", f"GaitLens failed on this file ({type(error).__name__}).", 500)
    if job.fhir:
        return _as_fhir(item, refusal.code, operation_outcome(refusal))
    return Scored(item.name, refusal.code, json.dumps(row | {"error": refusal.message, "error_code": refusal.code}))


def _as_fhir(item: Item, error_code: str | None, resource: Row) -> Scored:
    tag = {"system": "urn:gaitlens:batch-format", "code": str(FORMAT_VERSION)}
    return Scored(item.name, error_code, json.dumps(resource | {"meta": {"source": quote(item.name), "tag": [tag]}}))


def _fields(result: Assessment) -> Row:
    diagnosis, severity = result.require_diagnosis(), result.severity
    return {
        **diagnosis.model_dump(include={"label", "probability", "likelihood_ratio", "posttest_probability"}),
        "stage": severity.stage if severity else None,
        "plausible_stages": ("; ".join(f"{stage:g}" for stage in severity.plausible_stages) if severity else "")
        or None,
        "main_factors": "; ".join(diagnosis.main_factors) or None,
        "warnings": "; ".join(warning.code for warning in result.warnings) or None,
        "similarity": result.similarity.score,
        **result.gait.model_dump(),
        **result.recording.model_dump(include={"format", "layout", "duration_s", "sha256"}),
        "notice": result.notice,
    }
