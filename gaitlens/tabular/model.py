"""Serves a fuzzy model that someone fitted on a table of their own."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args, overload

import numpy as np
from pydantic import Field

from gaitlens.arrays import Floats
from gaitlens.errors import RefusalError
from gaitlens.explain.rules import Rule, fired_rules
from gaitlens.explain.shapley import Shap
from gaitlens.onnx_graph import OnnxGraph
from gaitlens.schema import Explain, Note, Schema
from gaitlens.tabular.column_shapley import column_shapley_values, is_exact
from gaitlens.tabular.encoding import Encoded, columns_of, encode, is_one_row
from gaitlens.tabular.spec import FORMAT_VERSION, METADATA_KEY, Cell, TableSpec
from gaitlens.tabular.store import locate, save_in_store

# A graph holds a few numbers for each row, rule and input. In batches of this many they stay in the cache.
_BATCH_NUMBERS = 2**16
_LEAST_BATCH_ROWS = 16


class TableShap(Shap):
    """`base_value` plus the sum of `values` equals `output`. The keys are the table's own columns."""

    data: dict[str, Cell] = Field(description="The row's own values; null if missing or not used.")  # type: ignore[assignment]

    def to_explanation(self) -> Any:
        explanation = Shap.to_explanation(self.model_copy(update={"data": None}))
        cells = [np.nan if self.data[name] is None else self.data[name] for name in self.values]
        explanation.data = np.array(cells, dtype=object if any(isinstance(cell, str) for cell in cells) else float)
        return explanation


class TablePrediction(Schema):
    label: str
    probabilities: dict[str, float] = Field(description="The model's own, not calibrated.")
    rules: list[Rule] = Field(description="Weightiest first. Empty if `explain` is `none`.")
    shap: TableShap | None = Field(description="Of the label's probability. Null if `explain` is `none`.")
    shap_is_exact: bool = Field(
        description="True if the rules use up to 12 columns. Beyond, the values are sampled with a fixed seed."
    )
    warnings: list[Note] = []


class TablePredictions(Schema):
    predictions: list[TablePrediction] = Field(description="In the order of the rows.")


class TableModel:
    """Loads what `export_table_model` wrote, from a file or by its tag in the BentoML model store."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.file, self.tag = locate(path)
        self._graph, self.spec = _open(self.file)
        owners = np.array([each.column for each in self.spec.graph_inputs])
        idle = np.isin(np.array(self.spec.features)[owners], self.spec.idle)
        # An idle column changes nothing, so it can ride with any other. Fewer players keep the values exact.
        self._owners = np.where(idle, owners[idle.argmin()], owners)
        self._exact = is_exact(self._owners)

    def __str__(self) -> str:
        """The rules, in the table's own columns and units."""
        return "\n".join(f"{number:>3}. {text}" for number, text in enumerate(self.spec.rule_texts, 1))

    @property
    def classes(self) -> list[str]:
        return list(self.spec.classes)

    @overload
    def predict(self, row: Mapping[str, Any] | Sequence[Cell], *, explain: Explain = ...) -> TablePrediction: ...
    @overload
    def predict(self, row: Any, *, explain: Explain = ...) -> Any: ...
    def predict(self, row: Any, *, explain: Explain = "standard") -> TablePrediction | list[TablePrediction]:
        """One row gives a prediction. Many give a list: a DataFrame, a 2-D array or a list of rows.

        Columns go by name where they have names, and else in the training table's order.
        """
        predictions = list(self.predictions(self.encode(row), explain))
        return predictions[0] if is_one_row(row) else predictions

    def predict_proba(self, rows: Any) -> Floats:
        """(rows, classes), in the order of `classes`."""
        return self._probabilities(self.encode(rows).table)

    def save_to_store(self, name: str) -> str:
        """Copy the model into the BentoML model store. The tag that it returns works wherever the file does."""
        return save_in_store(name, self.file.read_bytes())

    def encode(self, rows: Any) -> Encoded:
        rows = list(rows) if isinstance(rows, Iterator) else rows
        return encode(self.spec, columns_of(self.spec, [rows] if is_one_row(rows) else rows))

    def predictions(self, rows: Encoded, explain: Explain) -> Iterator[TablePrediction]:
        """Each is made when it is asked for, so that a long table's explanations need not fit in memory."""
        if explain not in get_args(Explain):
            raise RefusalError("bad_option", "`explain` must be none, standard or full.")
        for index, probabilities in enumerate(self._probabilities(rows.table)):
            best = int(probabilities.argmax())
            rules, shap = ([], None) if explain == "none" else self._explain(rows, index, best, probabilities[best])
            yield TablePrediction(
                label=self.spec.classes[best],
                probabilities=dict(zip(self.spec.classes, probabilities.tolist(), strict=True)),
                rules=rules,
                shap=shap,
                shap_is_exact=self._exact,
                warnings=[
                    Note(code="unseen_category", message=f"{name} holds a value that the training table did not.")
                    for name, unseen in rows.unseen.items()
                    if unseen[index]
                ],
            )

    def _explain(self, rows: Encoded, index: int, best: int, output: float) -> tuple[list[Rule], TableShap]:
        spec, row, cells = self.spec, rows.table[index], rows.row(index)
        base, values = column_shapley_values(
            lambda table: run_in_batches(self._graph, spec, table, "probabilities")[:, best],
            np.array(spec.background),
            row,
            self._owners,
            float(output),
        )
        shap = TableShap(
            explains=f"probability of {spec.classes[best]}",
            base_value=base,
            output=float(output),
            values={name: values.get(column, 0.0) for column, name in enumerate(spec.features)},
            labels={name: name for name in spec.features},
            data={name: cells.get(name) for name in spec.features},
        )
        return fired_rules(self._graph.run_one(row), spec.rule_texts, np.eye(len(spec.classes))[best]), shap

    def _probabilities(self, table: Floats) -> Floats:
        if not len(table):
            return np.empty((0, len(self.spec.classes)))
        probabilities = run_in_batches(self._graph, self.spec, table, "probabilities").astype(np.float64)
        if (faulty := ~np.isfinite(probabilities).all(axis=1)).any():
            message = (
                f"Row {faulty.argmax() + 1} lies outside what the model's preprocessing can take. Check its values."
            )
            raise RefusalError("bad_arrays", message)
        return probabilities


def run_in_batches(graph: OnnxGraph, spec: TableSpec, table: Floats, output: str) -> Floats:
    step = max(_BATCH_NUMBERS // (table.shape[1] * len(spec.rule_texts)), _LEAST_BATCH_ROWS)
    return np.concatenate([graph.output(output, table[start : start + step]) for start in range(0, len(table), step)])


def _open(path: Path) -> tuple[OnnxGraph, TableSpec]:
    try:
        graph = OnnxGraph(path.read_bytes())
        stored = json.loads(graph.session.get_modelmeta().custom_metadata_map[METADATA_KEY])
        if stored["format_version"] <= FORMAT_VERSION:
            return graph, TableSpec.model_validate(stored)
    except OSError as error:
        raise RefusalError("unreadable_file", f"{path} cannot be opened: {error.strerror}.", 400) from None
    except Exception:  # ONNX Runtime's errors share no base class
        message = f"{path} is damaged, or was not written by `gaitlens.export_table_model`. Export it again."
        raise RefusalError("bundle_damaged", message) from None
    raise RefusalError("bundle_too_new", f"{path} is newer than this GaitLens reads. Upgrade GaitLens.")
