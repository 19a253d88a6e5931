"""A fuzzy model fitted on any table -> one ONNX file that also holds what its explanations need."""

import os
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from skl2onnx.common.data_types import DoubleTensorType, FloatTensorType
from sklearn.cluster import KMeans
from sklearn.preprocessing import scale

from gaitlens.arrays import Floats, Ints
from gaitlens.converters.estimators import export_estimator_graph
from gaitlens.converters.narrowing import narrowed
from gaitlens.errors import RefusalError
from gaitlens.files import write_whole
from gaitlens.models import IT2FNNClassifier, MLIT2FELMClassifier
from gaitlens.onnx_graph import OnnxGraph
from gaitlens.tabular.encoding import Columns, Encoded, encode, is_missing, labels_of, plain
from gaitlens.tabular.export.rule_texts import by_example, own_conditions
from gaitlens.tabular.export.steps import Lookup, Number, Trace, chained, follow, steps_of, unsupported
from gaitlens.tabular.spec import METADATA_KEY, TableSpec

_BACKGROUND_ROWS = 8
_LEAST_CLUSTER_ROWS = 3
_MOST_ROWS = 5000
_GAP_ROWS = 16
# How far a probability may lie from scikit-learn's: for single precision to do, and for a file to be written at all.
_CLOSE, _TOLERATED = 1e-4, 5e-3
_OTHER_STEPS = "Apply it to the table beforehand, or use a step that docs/python.md lists."


def export_table_model(
    model: Any, X: Any, path: str | os.PathLike[str], feature_names: Sequence[str] | None = None
) -> None:
    """Save a fitted fuzzy estimator for `TableModel`, or a Pipeline that ends in one, or a search over either.

    `X` is the training table. The file keeps only its categories and cluster means, as the background for Shapley
    values. It is written only if it gives the model's own probabilities on `X`.
    """
    *steps, estimator = list(steps_of(model)) or [model]
    _require_fuzzy(estimator)
    rows, names, fitted_names = _sample(model, X, feature_names)
    columns, expected = _by_name(names, rows), _probabilities(model, rows)

    traces, remaining = follow(steps, [Number(column) for column in range(len(names))])
    spec = _describe(traces, remaining, columns, estimator).model_copy(update={"fitted_names": fitted_names})
    encoded = encode(spec, {name: columns[name] for name in spec.needed})
    graph, stored, table = _convert(steps, remaining, estimator, spec, encoded, expected)
    if isinstance(estimator, IT2FNNClassifier) and not remaining:
        texts = own_conditions(estimator, spec)
        used = {names[spec.graph_inputs[place].column] for place in estimator.used_features_}
        stored = stored.model_copy(update={"idle": [name for name in spec.needed if name not in used]})
    else:
        running = OnnxGraph(graph.SerializeToString())
        if remaining:
            filled = [
                name for name in spec.needed if name in spec.optional or _fills(model, running, stored, rows, name)
            ]
            stored = stored.model_copy(update={"optional": filled})
        shares = running.output_in_batches("rule_shares", table, stored.batch_rows)
        texts = by_example(
            spec, encoded.cells, shares, [spec.classes[k] for k in estimator.consequents_.argmax(axis=1)]
        )
    background = np.nan_to_num(encode(stored, typical_rows(spec, encoded)).table)
    stored = stored.model_copy(update={"rule_texts": texts, "background": background.tolist()})
    onnx.helper.set_model_props(graph, {METADATA_KEY: stored.model_dump_json(exclude_defaults=True)})
    write_whole(Path(path), graph.SerializeToString())


def typical_rows(spec: TableSpec, rows: Encoded) -> Columns:
    """One row for each cluster: its mean numbers and its commonest categories."""
    count = max(min(_BACKGROUND_ROWS, len(np.unique(rows.table, axis=0)) // _LEAST_CLUSTER_ROWS), 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of empty or constant columns, which do no harm here
        clusters = KMeans(count, n_init=1, random_state=0).fit_predict(np.nan_to_num(scale(rows.table)))
    # The mean of a smaller cluster would give away someone's row.
    sizes = np.bincount(clusters)
    kept = np.flatnonzero(sizes >= min(_LEAST_CLUSTER_ROWS, sizes.max()))

    markers = {spec.features[each.column]: each.marker for each in spec.graph_inputs if each.marker is not None}

    def typical(name: str, cells: np.ndarray) -> Any:
        if name in spec.categories:
            return Counter(map(plain, cells)).most_common(1)[0][0]
        known = cells[~np.isnan(cells) & (cells != markers.get(name, np.nan))]
        return known.mean() if len(known) else None

    return {
        name: np.array([typical(name, cells[clusters == k]) for k in kept], dtype=object)
        for name, cells in rows.cells.items()
    }


def _probabilities(model: Any, rows: Any) -> Floats:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X (has|does not have valid) feature names")
        probabilities: Floats = model.predict_proba(rows)
    return probabilities


def _fills(model: Any, graph: OnnxGraph, spec: TableSpec, rows: Any, name: str) -> bool:
    """Whether a step in the graph fills a gap in this column as the model does, though the table had none there."""
    place, few = spec.features.index(name), rows[:_GAP_ROWS]
    if name in spec.categories:
        return False
    if hasattr(few, "iloc"):
        few = few.copy()
        few.isetitem(place, np.full(len(few), np.nan))
    elif isinstance(few, np.ndarray) and not few.dtype.names:
        few = np.where(np.arange(few.shape[1]) == place, np.nan, few)
    else:
        return False
    try:
        expected = _probabilities(model, few)
    except ValueError:  # scikit-learn's answer to a gap that nothing fills
        return False
    lenient = spec.model_copy(update={"optional": [*spec.optional, name]})
    columns = _by_name(spec.features, few)
    table = encode(lenient, {each: columns[each] for each in spec.needed}).table
    found = graph.output_in_batches("probabilities", table, spec.batch_rows)
    return bool(np.abs(found - expected).max() <= _TOLERATED)


def _by_name(names: list[str], rows: Any) -> Columns:
    labels = labels_of(rows)
    return dict(zip(names, rows.T if labels is None else (np.asarray(rows[each]) for each in labels), strict=True))


def _require_fuzzy(estimator: Any) -> None:
    kind = type(estimator).__name__
    if kind.endswith("SearchCV"):
        raise unsupported(f"This {kind}", "Fit it first, with refit=True.")
    if not isinstance(estimator, IT2FNNClassifier | MLIT2FELMClassifier):
        raise unsupported(kind, "The last step must be an IT2FNNClassifier or an MLIT2FELMClassifier.")
    if not hasattr(estimator, "classes_"):
        raise unsupported(f"This {kind}", "Fit it first.")


def _sample(model: Any, table: Any, given_names: Sequence[str] | None) -> tuple[Any, list[str], list[str]]:
    """Some rows, with the columns in the order of fitting; the columns' names; and their names in fitting."""
    labels, fitted = labels_of(table), list(getattr(model, "feature_names_in_", []))
    if labels is None:
        table = table.toarray() if hasattr(table, "toarray") else table
        table = np.asarray(table, dtype=None if isinstance(table, np.ndarray) else object)
        if table.ndim != 2:
            raise RefusalError("bad_arrays", "X must be the training table, with rows and columns.")
    own = [str(label) for label in labels or []]
    width = table.shape[1]
    names = (own or fitted or [f"x{i}" for i in range(width)]) if given_names is None else list(map(str, given_names))
    if not len(set(names)) == len(names) == width or not len(table):
        raise RefusalError("bad_arrays", f"Give X some rows, and a different name for each of its {width} columns.")
    if names != own and set(names) == set(own):
        raise RefusalError("bad_arrays", "feature_names lists the columns of X in another order. Leave it out.")
    order = list(range(width))
    if fitted and set(fitted) <= set(known := own or names):
        order = [known.index(name) for name in fitted]
    elif set(fitted) & set(own):
        absent = ", ".join(name for name in fitted if name not in own)
        raise RefusalError("bad_arrays", f"X lacks columns that the model was fitted on: {absent}.")
    if len(order) != getattr(model, "n_features_in_", len(order)):
        raise RefusalError("bad_arrays", f"The model was fitted on {model.n_features_in_} columns, and X has {width}.")

    columns = table.T if labels is None else (np.asarray(table[label]) for label in labels)
    chosen = _chosen_rows(len(table), columns)
    if labels is None:
        rows = table[chosen][:, order]
    else:
        rows = table.iloc[chosen, order] if hasattr(table, "iloc") else table[chosen][[labels[i] for i in order]]
    return rows, [names[i] for i in order], fitted or own


def _chosen_rows(count: int, columns: Iterator[np.ndarray]) -> Ints:
    """Enough rows to describe the table, with a missing cell of each column that has any."""
    if count <= _MOST_ROWS:
        return np.arange(count)
    gaps = [_gaps(column).argmax() for column in columns]
    return np.union1d(np.random.default_rng(0).choice(count, _MOST_ROWS, replace=False), gaps)


def _gaps(column: np.ndarray) -> np.ndarray:
    return np.isnan(column) if column.dtype.kind in "fiub" else np.array([is_missing(cell) for cell in column])


def _describe(traces: list[Trace], remaining: list[Any], columns: Columns, estimator: Any) -> TableSpec:
    """The model in format 2, as yet without its rules' words and its background."""
    names = list(columns)
    categories: dict[str, dict[Any, None]] = {}
    for trace in traces:
        name = names[trace.column]
        if isinstance(trace, Lookup):
            categories.setdefault(name, {}).update(dict.fromkeys(trace.categories))
            if np.isnan(trace.values[:-2]).any():
                raise unsupported(f"An encoder that makes NaN of a category of {name}", "Follow it with an imputer.")
        elif (
            isinstance(trace.missing, str)
            or isinstance(trace.marker, str)
            or (remaining and not _holds_numbers(columns[name]))
        ):
            step = ", ".join(_kinds(remaining[:1])) or "SimpleImputer"
            raise unsupported(f"{step} on the column {name}, which holds no numbers,", _OTHER_STEPS)
    inputs = [trace.stored() for trace in traces]
    unfilled = {names[each.column] for each in inputs if each.missing is None}
    closed = {names[each.column] for each in inputs if each.levels is not None and each.unseen is None}
    return TableSpec(
        format_version=2,
        features=names,
        classes=[str(name) for name in estimator.classes_],
        rule_texts=[""] * len(estimator.consequents_),
        background=[],
        inputs=inputs,
        categories={name: list(found) for name, found in categories.items()},
        # Where the model took a gap that no followed step fills, a step in the graph does.
        optional=[
            name
            for name in dict.fromkeys(names[each.column] for each in inputs)
            if name not in unfilled or _gaps(columns[name]).any()
        ],
        open_ended=[name for name in categories if name not in closed],
    )


def _holds_numbers(column: np.ndarray) -> bool:
    return column.dtype.kind in "fiub" or all(isinstance(plain(cell), int | float | None) for cell in column)


def _convert(
    steps: list[Any], remaining: list[Any], estimator: Any, spec: TableSpec, rows: Encoded, expected: Floats
) -> tuple[onnx.ModelProto, TableSpec, Floats]:
    """The graph, the spec that goes with it, and the rows as it takes them. Format 1 wherever that will do."""

    def attempt(chain: list[Any], source: tuple[str, Any], table: Floats) -> tuple[onnx.ModelProto | None, float]:
        try:
            graph = export_estimator_graph(chained([*chain, *narrowed(estimator)]), source=source)
            found = OnnxGraph(graph.SerializeToString()).output_in_batches("probabilities", table, spec.batch_rows)
        except Exception:  # skl2onnx's converters and ONNX Runtime raise errors of many kinds
            if not chain:
                raise
            return None, np.inf
        return graph, float(np.nan_to_num(np.abs(found - expected), nan=np.inf).max())

    if spec.needed == spec.features and not (spec.categories or spec.optional):
        table = np.column_stack(list(rows.cells.values()))
        graph, error = attempt(steps, ("features", FloatTensorType([None, table.shape[1]])), table)
        if graph and error <= _CLOSE:
            return graph, spec.model_copy(update={"format_version": 1, "inputs": None}), table
    # Few of skl2onnx's converters take doubles.
    kind = FloatTensorType if remaining else DoubleTensorType
    graph, error = attempt(remaining, ("inputs", kind([None, rows.table.shape[1]])), rows.table)
    if graph and error <= _TOLERATED:
        return graph, spec, rows.table
    kinds = _kinds(remaining)
    if not graph:
        raise unsupported(f"A Pipeline with {', '.join(kinds)}", f"skl2onnx cannot convert that. {_OTHER_STEPS}")
    cure = _OTHER_STEPS if kinds else "If X marks missing text with both None and NaN, use NaN alone and fit again."
    what = f"A Pipeline with {', '.join(kinds or _kinds(steps))}"
    raise unsupported(what, f"Its probabilities would be off by up to {error:.2g}. {cure}")


def _kinds(steps: Sequence[Any]) -> list[str]:
    """The steps' class names. A ColumnTransformer stands for the steps in its branches."""
    names = []
    for step in steps:
        branches = [branch for _, branch, _ in getattr(step, "transformers_", []) if branch != "drop"]
        inner = _kinds([each for branch in branches for each in steps_of(branch)])
        names += inner or [type(step).__name__]
    return list(dict.fromkeys(names))
