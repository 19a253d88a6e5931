"""One task's models together: their votes, the calibrated probabilities and the plausible classes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gaitlens.arrays import Floats
from gaitlens.runtime.graphs import OnnxGraph
from gaitlens.runtime.manifest import ModelName, Task, TaskSpec
from gaitlens.runtime.predictors import PREDICTORS, Observation
from gaitlens.runtime.results import Explain


@dataclass(frozen=True)
class Verdict:
    probabilities: Floats
    plausible: list[int]
    scores: dict[ModelName, float]
    by_model: dict[ModelName, Floats]
    explanations: dict[ModelName, dict[str, Any]]


class Panel:
    def __init__(self, spec: TaskSpec, task: Task, graphs: Mapping[str, OnnxGraph]) -> None:
        self.spec = spec
        self.predictors = {
            name: kind(spec.models[name], task, graphs) for name, kind in PREDICTORS.items() if name in spec.models
        }

    def decide(self, observation: Observation, explain: Explain = "none") -> Verdict:
        scores, by_model, explanations = {}, {}, {}
        for name, predictor in self.predictors.items():
            outputs = predictor.run(observation)
            scores[name] = predictor.score(outputs)
            by_model[name] = predictor.probabilities(np.array(scores[name]))
            explained = {} if explain == "none" else predictor.explain(observation, outputs, explain == "full")
            explanations[name] = {"votes": name in self.spec.voters, **explained}
        probabilities = self.spec.consensus.probabilities(np.array([scores[name] for name in self.spec.voters]))
        # The likeliest class always stays in, so the set is never empty and coverage can only rise.
        plausible = (probabilities >= self.spec.floors) | (probabilities == probabilities.max())
        return Verdict(probabilities, np.flatnonzero(plausible).tolist(), scores, by_model, explanations)

    @property
    def inconclusive_zone(self) -> tuple[float, float]:
        """For two classes: the probabilities of the second at which both are plausible."""
        return min(self.spec.floors[1], 0.5), max(1 - self.spec.floors[0], 0.5)
