"""SincPD, which reads a walk's windows and explains itself by filter and by sensor."""

from typing import Any

import numpy as np

from gaitlens.explain.filters import filter_energies
from gaitlens.explain.shapley import Shap, coalitions
from gaitlens.reading.recording import SENSOR_PLACES
from gaitlens.runtime.manifest import CLASSES
from gaitlens.runtime.predictors.base import Observation, Outputs, Predictor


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
        filters = filter_energies(self.spec.bands, outputs["energy"], outputs.get(f"{self.task}_contribution"))
        return {"filters": filters, "shap": self.shap(observation, outputs) if full else None}
