"""The two fuzzy models: fitted on a feature table, and exported with what their explanations need."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from sklearn.cluster import KMeans

from gaitlens.arrays import Floats
from gaitlens.converters.ml_it2_felm import export_coalitions
from gaitlens.converters.tabular import export_table_graph
from gaitlens.explain.rules import RuleBase, describe_learned_rules
from gaitlens.explain.shapley import coalitions
from gaitlens.explain.wording import class_wording
from gaitlens.models import IT2FNNClassifier, MLIT2FELMClassifier
from gaitlens.models.tabular import balance
from gaitlens.runtime.manifest import CLASSES, ModelSpec, Task
from gaitlens.signals.catalogue import BY_NAME, group_labels
from gaitlens.training.examples import FeatureTable
from gaitlens.training.settings import FuzzySettings

# Background rows for each class. Exact Shapley values cost one model run a row and coalition.
_IT2_FNN_BACKGROUND = 8
_ML_IT2_FELM_BACKGROUND = 2


@dataclass(frozen=True)
class Exported:
    """`source` is the trained model that the graphs in `files` were made from."""

    spec: ModelSpec
    files: Mapping[str, bytes]
    source: object


def fit_it2_fnn(table: FeatureTable, settings: FuzzySettings, seed: int) -> tuple[IT2FNNClassifier, list[int]]:
    """The model, and the table's columns that it reads."""
    columns = select_features(table, settings.rule_features, settings.selection_penalty)
    model = IT2FNNClassifier(**settings.it2_fnn, class_weight="balanced", random_state=seed)
    model.fit(table.values[:, columns], table.classes, table.weights)
    return model_of(rule_base_of(model)), columns


def fit_ml_it2_felm(table: FeatureTable, settings: FuzzySettings, seed: int) -> MLIT2FELMClassifier:
    model = MLIT2FELMClassifier(**settings.ml_it2_felm, class_weight="balanced", random_state=seed)
    return model.fit(table.values, table.classes, table.weights)


def export_it2_fnn(table: FeatureTable, model: IT2FNNClassifier, columns: list[int], stem: str) -> Exported:
    spec = ModelSpec(
        file=f"{stem}.onnx",
        features=[table.names[i] for i in columns],
        background=_background(table, columns, _IT2_FNN_BACKGROUND),
        rule_base=rule_base_of(model),
    )
    return Exported(spec, {spec.file: export_table_graph(model).SerializeToString()}, model)


def export_ml_it2_felm(table: FeatureTable, model: MLIT2FELMClassifier, task: Task, stem: str) -> Exported:
    classes = class_wording(CLASSES[task])
    conclusions = [f"lean {classes[k]}" for k in model.consequents_.argmax(axis=1)]
    firing = model.firing_strengths(table.values)[:, 1]
    groups = np.array([BY_NAME[name].group for name in table.names])
    players = np.stack([groups == group for group in group_labels(table.names)])
    spec = ModelSpec(
        file=f"{stem}.onnx",
        coalition_file=f"{stem}_coalitions.onnx",
        features=table.names,
        background=_background(table, list(range(len(table.names))), _ML_IT2_FELM_BACKGROUND),
        rule_texts=describe_learned_rules(table.values, firing, conclusions, [BY_NAME[name] for name in table.names]),
    )
    graphs = {
        spec.file: export_table_graph(model, precision="single"),
        f"{stem}_coalitions.onnx": export_coalitions(
            model, np.array(spec.background), players, coalitions(len(players))
        ),
    }
    return Exported(spec, {name: graph.SerializeToString() for name, graph in graphs.items()}, model)


def rule_base_of(model: IT2FNNClassifier) -> RuleBase:
    """To four digits, so that the rules a person reads are exactly the rules that run."""
    shorten = np.vectorize(lambda value: float(f"{value:.4g}"))
    later = model.consequents_[:, 1:].round(4)
    consequents = np.c_[(1 - later.sum(axis=1)).clip(0), later].round(4)
    arrays = {name: shorten(getattr(model, f"{name}_")).tolist() for name in ("limits", "centres", "widths")}
    return RuleBase(**arrays, consequents=consequents.tolist())


def model_of(base: RuleBase) -> IT2FNNClassifier:
    """The estimator that has these rules."""
    model = IT2FNNClassifier(len(base.centres))
    for name, values in base:
        setattr(model, f"{name}_", np.array(values))
    model.classes_, model.n_features_in_ = np.arange(len(base.consequents[0])), len(base.centres[0])
    return model


def select_features(table: FeatureTable, count: int, penalty: float) -> list[int]:
    """Forward selection by the variance of the class that a ridge regression explains.

    The penalty trades each feature's own strength against its overlap with those already chosen.
    """
    weights = balance(table.classes, table.weights)
    columns = np.c_[table.values.clip(*np.quantile(table.values, [0.05, 0.95], axis=0)), table.classes]
    covariance = np.cov(columns.T, aweights=weights)
    deviation = np.sqrt(np.diag(covariance)) + 1e-12
    remaining = covariance / np.outer(deviation, deviation) + penalty * np.diag(np.r_[np.ones(len(table.names)), 0])
    chosen: list[int] = []
    for _ in range(count):
        gain = remaining[-1, :-1] ** 2 / np.maximum(np.diag(remaining)[:-1], 1e-12)
        gain[chosen] = -1
        best = int(gain.argmax())
        chosen.append(best)
        remaining = remaining - np.outer(remaining[best], remaining[best]) / remaining[best, best]
    return chosen


def _background(table: FeatureTable, columns: list[int], each_class: int) -> list[list[float]]:
    """Cluster means, as many for each class, so that the base value stands for even odds."""
    values: Floats = table.values[:, columns]
    rows = []
    for k in np.unique(table.classes):
        own, weights = values[table.classes == k], table.weights[table.classes == k]
        # Ranks keep an outlier from becoming a cluster, and so a background row, by itself.
        ranks = own.argsort(axis=0).argsort(axis=0)
        clusters = KMeans(max(min(each_class, len(own) // 3), 1), n_init=1, random_state=0).fit_predict(ranks)
        rows += [np.average(own[clusters == c], 0, weights[clusters == c]).tolist() for c in np.unique(clusters)]
    return rows
