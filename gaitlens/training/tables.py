"""A fuzzy model fitted on any table -> one ONNX file that also holds what its explanations need."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from onnx import helper
from sklearn.cluster import KMeans
from sklearn.preprocessing import scale

from gaitlens.converters.tabular import export_table_graph
from gaitlens.explain.rules import describe_learned_rules
from gaitlens.files import write_whole
from gaitlens.runtime.graphs import OnnxGraph
from gaitlens.runtime.table_model import METADATA_KEY, TableSpec
from gaitlens.signals.catalogue import Feature

_BACKGROUND_ROWS = 8


def export_table_model(
    model: Any, X: ArrayLike, path: str | os.PathLike[str], feature_names: Sequence[str] | None = None
) -> None:
    """Save a fitted fuzzy estimator, or a Pipeline that ends in one, for `TableModel`.

    `X` is the training table. The file keeps only cluster means of it, as the background for Shapley values.
    """
    table = np.asarray(X, dtype=np.float64)
    given = getattr(X, "columns", None) if feature_names is None else feature_names
    names = [f"x{i}" for i in range(table.shape[1])] if given is None else [str(name) for name in given]
    if len(set(names)) != table.shape[1]:
        raise ValueError(f"Give {table.shape[1]} different feature names, one for each column of X.")
    graph, estimator = export_table_graph(model), model.steps[-1][1] if hasattr(model, "steps") else model
    classes = [str(name) for name in estimator.classes_]
    firing = OnnxGraph(graph.SerializeToString()).run(table)["rule_shares"]
    conclusions = [f"lean {classes[k]}" for k in estimator.consequents_.argmax(axis=1)]
    features = [Feature(name, "", name, name, name) for name in names]
    clusters = KMeans(max(min(_BACKGROUND_ROWS, len(table) // 3), 1), n_init=1, random_state=0).fit_predict(
        scale(table)
    )
    spec = TableSpec(
        features=names,
        classes=classes,
        rule_texts=describe_learned_rules(table, firing, conclusions, features, "the row"),
        background=[table[clusters == k].mean(axis=0).tolist() for k in np.unique(clusters)],
    )
    helper.set_model_props(graph, {METADATA_KEY: spec.model_dump_json()})
    write_whole(Path(path), graph.SerializeToString())
