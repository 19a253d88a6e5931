"""Each model at serving time: its graph, its one score, and its explanation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gaitlens.arrays import Floats
from gaitlens.explain.filters import filter_energies
from gaitlens.explain.rules import class_axis, fired_rules, limiting_conditions, word_conditions, word_rules
from gaitlens.explain.shapley import MinimumRuleCoalitions, Shap, coalitions, shapley_values
from gaitlens.explain.wording import class_wording
from gaitlens.reading.recording import SENSOR_PLACES
from gaitlens.runtime.graphs import OnnxGraph
from gaitlens.runtime.manifest import CLASSES, STAGES, ModelName, ModelSpec, Task
from gaitlens.signals.catalogue import BY_NAME, group_labels
from gaitlens.signals.walk import Walk

Outputs = Mapping[str, Floats]


@dataclass
class Observation:
    """One walk as the models see it. `average_walk` gives the same strides by the average person."""

    features: Mapping[str, float]
    walk: Walk
    average_walk: Callable[[], Walk] | None = None

    def __post_init__(self) -> None:
        # The networks answer both tasks at once, so each runs once a walk.
        self.network_outputs: dict[str, Outputs] = {}


class Predictor:
    """A model without explanations, reading the walk's windows. The others build on it."""

    def __init__(self, spec: ModelSpec, task: Task, graphs: Mapping[str, OnnxGraph]) -> None:
        self.spec, self.task = spec, task
        self.graph = graphs[spec.file]
        self.axis = class_axis(len(CLASSES[task]))

    def run(self, observation: Observation) -> Outputs:
        if self.spec.file not in observation.network_outputs:
            windows = self.graph.run(observation.walk.windows_bw)
            observation.network_outputs[self.spec.file] = {name: each.mean(axis=0) for name, each in windows.items()}
        outputs = observation.network_outputs[self.spec.file]
        return {**outputs, "scores": outputs[self.task]}

    def score(self, outputs: Outputs) -> float:
        """Uncalibrated; higher is more parkinsonian, or a later stage."""
        return float(outputs["scores"] @ self.axis)

    def probabilities(self, scores: Floats) -> Floats:
        if self.spec.calibration is None:
            raise ValueError("This model has not been calibrated.")
        return self.spec.calibration.probabilities(scores[..., None])

    def output(self, scores: Floats) -> Floats:
        """What Shapley values explain: the probability of parkinsonian gait, or the expected stage."""
        probabilities = self.probabilities(scores)
        if self.task == "diagnosis":
            return np.asarray(probabilities[1])
        return np.asarray(sum(stage * share for stage, share in zip(STAGES, probabilities, strict=True)))

    def explain(self, observation: Observation, outputs: Outputs, full: bool) -> dict[str, Any]:
        """The fields of `Explained` that this model fills."""
        return {}

    def _shap(
        self, scores: Floats, outputs: Outputs, labels: dict[str, str], data: dict[str, float] | None = None
    ) -> Shap:
        """From the score of each (background row, coalition)."""
        explains = "probability" if self.task == "diagnosis" else "expected_stage"
        output = float(self.output(np.array(self.score(outputs))))
        return shapley_values(self.output(scores).mean(axis=0), output, explains, labels, data)


class TablePredictor(Predictor):
    def row(self, observation: Observation) -> Floats:
        return np.array([observation.features[name] for name in self.spec.features], dtype=np.float32)

    def run(self, observation: Observation) -> Outputs:
        return self.graph.run_one(self.row(observation))


class IT2FNNPredictor(TablePredictor):
    def __init__(self, spec: ModelSpec, task: Task, graphs: Mapping[str, OnnxGraph]) -> None:
        super().__init__(spec, task, graphs)
        if spec.rule_base is None:
            raise ValueError("IT2-FNN needs its rule base.")
        self._features = [BY_NAME[name] for name in spec.features]
        self._labels = {feature.name: feature.label for feature in self._features}
        self._conditions = word_conditions(spec.rule_base, self._features)
        self._texts = word_rules(spec.rule_base, self._features, class_wording(CLASSES[task]))
        self._rule_scores = np.array(spec.rule_base.consequents) @ self.axis

    @cached_property
    def _coalitions(self) -> MinimumRuleCoalitions:
        background = self.graph.run(np.array(self.spec.background))
        return MinimumRuleCoalitions(background["log_membership"], self._rule_scores)

    def shap(self, observation: Observation, outputs: Outputs) -> Shap:
        data = {name: observation.features[name] for name in self.spec.features}
        return self._shap(self._coalitions.evaluate(outputs["log_membership"]), outputs, self._labels, data)

    def explain(self, observation: Observation, outputs: Outputs, full: bool) -> dict[str, Any]:
        values = [observation.features[name] for name in self.spec.features]
        limits = limiting_conditions(outputs["log_membership"], values, self._conditions, self._features)
        return {"rules": fired_rules(outputs, self._texts, self.axis, limits), "shap": self.shap(observation, outputs)}


class MLIT2FELMPredictor(TablePredictor):
    def __init__(self, spec: ModelSpec, task: Task, graphs: Mapping[str, OnnxGraph]) -> None:
        super().__init__(spec, task, graphs)
        if spec.coalition_file is None:
            raise ValueError("ML-IT2-FELM needs its graph of coalitions.")
        self._labels, self._coalitions = group_labels(spec.features), graphs[spec.coalition_file]

    def shap(self, observation: Observation, outputs: Outputs) -> Shap:
        scores = self._coalitions.run_one(self.row(observation))["scores"] @ self.axis
        return self._shap(scores, outputs, self._labels)

    def explain(self, observation: Observation, outputs: Outputs, full: bool) -> dict[str, Any]:
        return {"rules": fired_rules(outputs, self.spec.rule_texts, self.axis), "shap": self.shap(observation, outputs)}


class SincPDPredictor(Predictor):
    def shap(self, observation: Observation, outputs: Outputs) -> Shap:
        """By sensor. An absent sensor shows what the average person's would, in this walk's own rhythm."""
        key = f"{self.spec.file} coalitions"
        if key not in observation.network_outputs:
            if observation.average_walk is None:
                raise ValueError("Shapley values by sensor need the average walk.")
            own, average = observation.walk.windows_bw, observation.average_walk().windows_bw
            runs = [self.graph.run(np.where(kept[:, None], own, average)) for kept in coalitions(len(SENSOR_PLACES))]
            observation.network_outputs[key] = {
                task: np.stack([run[task].mean(axis=0) for run in runs]) for task in CLASSES
            }
        labels = {f"sensor_{number}": place for number, (place, _, _) in enumerate(SENSOR_PLACES, 1)}
        return self._shap((observation.network_outputs[key][self.task] @ self.axis)[None], outputs, labels)

    def explain(self, observation: Observation, outputs: Outputs, full: bool) -> dict[str, Any]:
        filters = filter_energies(self.spec.bands, outputs["energy"])
        return {"filters": filters, "shap": self.shap(observation, outputs) if full else None}


PREDICTORS: dict[ModelName, type[Predictor]] = {
    "it2_fnn": IT2FNNPredictor,
    "sincpd": SincPDPredictor,
    "ml_it2_felm": MLIT2FELMPredictor,
    "q_btdnn": Predictor,
}
