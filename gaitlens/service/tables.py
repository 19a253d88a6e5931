"""The routes of a table model."""

import math
import os
import time
from functools import cache
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, create_model
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from gaitlens.errors import RefusalError
from gaitlens.runtime.asking import check
from gaitlens.schema import Explain, Schema
from gaitlens.service import intake, page
from gaitlens.service.endpoints import Endpoint
from gaitlens.service.guard import LABELS, Guard, as_json
from gaitlens.service.settings import Settings
from gaitlens.tabular.model import TableModel, TablePrediction, TablePredictions
from gaitlens.tabular.spec import TableSpec
from gaitlens.tabular.store import MODEL_VARIABLE, PACKED_MODEL

MOST_ROWS = 10_000


class Rows(BaseModel):
    """The cells are checked by the model, whose refusals name the row and the column."""

    model_config = ConfigDict(extra="forbid")

    rows: list[dict[str, Any]] = Field(max_length=MOST_ROWS, fail_fast=True)
    explain: Explain = Field("standard", description="`none` leaves out the rules and SHAP values, and is far faster.")


class TableCard(Schema):
    columns: list[str] = Field(description="Those that each row must have.")
    classes: list[str]
    rules: list[str]


@cache
def served_model() -> TableModel:
    return TableModel(os.environ.get(MODEL_VARIABLE) or PACKED_MODEL)


def predict(asked: Rows, timeout_s: float = math.inf) -> TablePredictions:
    model, deadline = served_model(), time.monotonic() + timeout_s
    predictions: list[TablePrediction] = []
    for prediction in model.predictions(model.encode(asked.rows), asked.explain):
        # Nothing else can stop a thread, and other requests wait for this one.
        if time.monotonic() > deadline:
            message = f"Only {len(predictions)} rows were explained in time. Send fewer, or set `explain` to none."
            raise RefusalError("too_large", message, 413)
        predictions.append(prediction)
    for prediction in predictions:
        LABELS.labels(prediction.label, "table").inc()
    return TablePredictions(predictions=predictions)


def endpoints(guard: Guard, settings: Settings) -> list[Endpoint]:
    spec = served_model().spec

    async def answer(request: Request) -> Response:
        content = await intake.read_json_bytes(request)

        def work() -> Response:
            asked = check(Rows, {**request.query_params, **intake.parse_json(content)})
            return as_json(predict(asked, settings.timeout_s))

        return await guard.compute(work)

    async def card(_: Request) -> Response:
        return as_json(TableCard(columns=spec.needed, classes=spec.classes, rules=spec.rule_texts))

    async def home(_: Request) -> Response:
        return RedirectResponse("docs")

    return [
        Endpoint("POST", "/v1/predict", answer, "A prediction for each row", TablePredictions, _typed_rows(spec)),
        # The rules quote the training table's values, which the gait model card does not.
        Endpoint(
            "GET", "/v1/models", card, "The columns, classes and rules", TableCard, authenticate=guard.require_key
        ),
        Endpoint("GET", "/", home),
        *(each for each in page.endpoints(guard, settings) if each.path.startswith(("/docs", "/static"))),
    ]


def _typed_rows(spec: TableSpec) -> type[BaseModel]:
    """The request, with the model's own columns, for the OpenAPI document."""
    fields: dict[str, Any] = {}
    for place, name in enumerate(spec.needed):
        kind: Any = float
        examples = categories = spec.categories.get(name)
        if categories and name not in spec.open_ended:
            kind, examples = Literal[tuple(categories)], None
        elif categories is not None:
            kind = type(categories[0]) if categories else str
        # A column's name need not be a name in Python.
        field = Field(alias=name, title=name, examples=examples)
        fields[f"column_{place}"] = (kind | None if name in spec.optional else kind, field)
    row: Any = create_model("Row", __doc__="Other keys are ignored. Null stands for a missing value.", **fields)
    return create_model("Rows", __base__=Rows, __doc__="", rows=(list[row], Field(max_length=MOST_ROWS)))
