"""What a worker does: a few files -> their rows."""

import json
import sys
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from urllib.parse import quote

from gaitlens.batch.inputs.items import Item
from gaitlens.batch.rows import FORMAT_VERSION, Columns, Row, columns, fields_of
from gaitlens.bundles.bundle import DEFAULT_BUNDLE, load_bundle
from gaitlens.ehr import ProbabilityScale
from gaitlens.ehr.terms import operation_outcome
from gaitlens.ehr.writing import patient_context, to_bundle
from gaitlens.errors import RefusalError
from gaitlens.reading.devices import device_name
from gaitlens.reading.options import ReadOptions
from gaitlens.reading.part import choose_part
from gaitlens.reading.recording import RATE_HZ
from gaitlens.runtime.cohort import summarise
from gaitlens.runtime.pipeline import Pipeline, check_request
from gaitlens.runtime.strides import stride_columns
from gaitlens.schema import Explain

UNLISTED = ""


@dataclass(frozen=True)
class Job:
    """Everything but the file that decides a row. A `bundle` of None is each worker's own default."""

    bundle: str | None
    bundle_sha256: str
    options: ReadOptions
    explain: Explain = "standard"
    pretest_probability: float | None = None
    details: bool = False
    features: bool = False
    probability_scale: ProbabilityScale = "fraction"
    fhir: bool = False
    strides: bool = False

    def __post_init__(self) -> None:
        # What is wrong whatever the file is said once, and not in every row.
        check_request(self.explain, self.pretest_probability)
        device_name(self.options.device)
        choose_part(self.options.from_s, self.options.to_s, sys.maxsize, RATE_HZ)

    @property
    def columns(self) -> Columns:
        return columns(self.details, self.features)


@dataclass(frozen=True)
class Scored:
    """`row` is JSON, as is `summary`, a `CohortFile`. `strides` is for `stride_rows`."""

    name: str
    error_code: str | None
    row: str
    summary: str
    strides: bytes | None = None


def score(job: Job, items: Sequence[tuple[Item, str | None]]) -> list[Scored]:
    """Each item comes with its FHIR patient, if it has one."""
    pipeline = _pipeline(job.bundle, job.bundle_sha256)
    return [_score_one(pipeline, job, item, patient) for item, patient in items]


def stride_rows(name: str, packed: bytes) -> Iterator[str]:
    table = json.loads(zlib.decompress(packed))
    for values in zip(*table.values(), strict=True):
        yield json.dumps({"file": name, **dict(zip(table, values, strict=True))})


@lru_cache(maxsize=2)
def _pipeline(place: str | None, sha256: str) -> Pipeline:
    bundle = load_bundle(place or DEFAULT_BUNDLE)
    if bundle.id.sha256 != sha256:
        message = "A worker has another bundle than this machine. Install the same GaitLens and bundle on every worker."
        raise RefusalError("bundle_mismatch", message)
    return Pipeline(bundle)


def _score_one(pipeline: Pipeline, job: Job, item: Item, patient: str | None) -> Scored:
    identity = pipeline.bundle.id
    row: Row = dict.fromkeys(job.columns) | {"file": item.name, "format_version": FORMAT_VERSION}
    row |= {"bundle_version": identity.version, "bundle_sha256": identity.sha256}
    row["right_file"] = item.right.name if item.right else None
    try:
        recording = item.read(job.options, pipeline.read)
        assessed = pipeline.assess(recording, job.explain, job.pretest_probability)
        if not job.fhir:
            row |= fields_of(assessed, job.details, job.features)
        elif patient == UNLISTED:
            raise RefusalError("bad_option", "The --patients list gives no patient for this file. Add a row for it.")
        else:
            row = _as_fhir(item, to_bundle(assessed, patient_context(patient), job.probability_scale))
        strides = (
            zlib.compress(json.dumps(stride_columns(recording, assessed.walk)).encode(), 1) if job.strides else None
        )
        return Scored(item.name, None, json.dumps(row), summarise(item.name, assessed).model_dump_json(), strides)
    except RefusalError as error:
        refusal = error
    except Exception as error:  # one file must not end a job of a million
        refusal = RefusalError("internal_error", f"GaitLens failed on this file ({type(error).__name__}).", 500)
    row |= {"error": refusal.message, "error_code": refusal.code}
    text = json.dumps(_as_fhir(item, operation_outcome(refusal)) if job.fhir else row)
    return Scored(item.name, refusal.code, text, summarise(item.name, refusal).model_dump_json())


def _as_fhir(item: Item, resource: Row) -> Row:
    tag = {"system": "urn:gaitlens:batch-format", "code": str(FORMAT_VERSION)}
    return resource | {"meta": {"source": quote(item.name), "tag": [tag]}}
