"""Serves a fuzzy model that someone fitted on a table of their own."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from pydantic import Field

from gaitlens.arrays import Floats
from gaitlens.errors import RefusalError
from gaitlens.explain.rules import Rule, fired_rules
from gaitlens.explain.shapley import MOST_PLAYERS, Shap, coalition_worths, sampled_shapley_values, shapley_values
from gaitlens.runtime.graphs import OnnxGraph
from gaitlens.schema import Schema

FORMAT_VERSION = 1
METADATA_KEY = "gaitlens"


class TableSpec(Schema):
    format_version: int = FORMAT_VERSION
    features: list[str]
    classes: list[str]
    rule_texts: list[str]
    background: list[list[float]]


class TablePrediction(Schema):
    label: str
    probabilities: dict[str, float] = Field(description="The model's own, not calibrated.")
    rules: list[Rule]
    shap: Shap
    shap_is_exact: bool = Field(
        description="True for up to 12 features. Beyond, the values are sampled with a fixed seed."
    )


class TableModel:
    """Loads a file that `export_table_model` wrote."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._graph = OnnxGraph(Path(path).read_bytes())
        stored = self._graph.session.get_modelmeta().custom_metadata_map
        if METADATA_KEY not in stored:
            raise RefusalError("bundle_damaged", f"{path} was not written by `gaitlens.export_table_model`.")
        self._spec = TableSpec.model_validate_json(stored[METADATA_KEY])
        if self._spec.format_version > FORMAT_VERSION:
            raise RefusalError("bundle_too_new", f"{path} is newer than this GaitLens reads. Upgrade GaitLens.")

    def predict(self, row: Mapping[str, float] | Sequence[float]) -> TablePrediction:
        """One row, by feature name or in the training table's order. SHAP explains the label's probability."""
        spec = self._spec
        values = np.array([row.get(name, np.nan) for name in spec.features] if isinstance(row, Mapping) else row, float)
        if values.shape != (len(spec.features),) or not np.isfinite(values).all():
            raise RefusalError("bad_arrays", f"Give a finite number for each of: {', '.join(spec.features)}.")
        outputs = self._graph.run_one(values)
        best, exact = int(outputs["probabilities"].argmax()), len(values) <= MOST_PLAYERS

        def chance(rows: Floats) -> Floats:
            return self._graph.run(rows)["probabilities"][:, best]

        background, data = np.array(spec.background), dict(zip(spec.features, values.tolist(), strict=True))
        explains, labels = f"probability of {spec.classes[best]}", dict(zip(data, data, strict=True))
        if exact:
            worth = coalition_worths(chance, background, values)
            shap = shapley_values(worth, float(outputs["probabilities"][best]), explains, labels, data)
        else:
            shap = sampled_shapley_values(chance, background, explains, data)
        return TablePrediction(
            label=spec.classes[best],
            probabilities=dict(zip(spec.classes, outputs["probabilities"].tolist(), strict=True)),
            rules=fired_rules(outputs, spec.rule_texts, np.eye(len(spec.classes))[best]),
            shap=shap,
            shap_is_exact=exact,
        )
