"""One fold of the evaluation: fit a whole bundle without some people, then serve it to them."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from scipy.signal import resample_poly
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from gaitlens.errors import RefusalError
from gaitlens.explain.shapley import Shap
from gaitlens.models.tabular import balance
from gaitlens.reading.recording import RATE_HZ, Layout, Recording
from gaitlens.runtime.pipeline import Pipeline
from gaitlens.runtime.predictors import IT2FNNPredictor, MLIT2FELMPredictor, Observation
from gaitlens.runtime.results import Diagnosis
from gaitlens.signals.catalogue import BY_NAME, feature_names
from gaitlens.signals.features import compute_features
from gaitlens.training.calibration import fit_calibration
from gaitlens.training.examples import Example, feature_table, halves_of, usable_walk
from gaitlens.training.fitting import Fit, fit_bundle
from gaitlens.training.settings import Settings
from gaitlens.training.splits import split

LENGTHS_S = (15, 30)
TOP_FEATURES = 3
_BASELINE_C = 0.1
_RANDOM_DRAWS = 20
Row = dict[str, Any]


def run_fold(examples: Sequence[Example], held_out: frozenset[str], settings: Settings) -> list[Row]:
    """A row for each person held out. It is their result, so it stays in the output folder."""
    training, unseen = split(examples, held_out)
    fit = fit_bundle(training, settings)
    judges = {layout: _Judge(fit, training, layout) for layout in fit.bundle.manifest.layouts}
    return [
        {"person": asdict(example.person), **{layout: judge.row(example) for layout, judge in judges.items()}}
        for example in unseen
    ]


class _Judge:
    def __init__(self, fit: Fit, training: Sequence[Example], layout: Layout) -> None:
        self.pipeline, self.layout = Pipeline(fit.bundle), layout
        self.panel = self.pipeline.panels[layout]["diagnosis"]
        self.table = feature_table(training, feature_names(layout), "diagnosis")
        # Scaled and clipped as ML-IT2-FELM's inputs are, so that the comparison is a fair one.
        clip = FunctionTransformer(np.clip, kw_args={"min": -3, "max": 3})
        self.baseline = make_pipeline(StandardScaler(), clip, LogisticRegression(C=_BASELINE_C, max_iter=1000))
        weights = balance(self.table.classes, self.table.weights)
        self.baseline.fit(self.table.values, self.table.classes, logisticregression__sample_weight=weights)
        unseen = fit.unseen[layout, "diagnosis"]
        self.all_models = list(unseen.scores)
        self.all_voting = fit_calibration(unseen.of(self.all_models), unseen.classes)

    def row(self, example: Example) -> Row:
        recording = example.recording if self.layout == "sensors16" else example.recording.totals_only()
        result = self.pipeline.assess(recording, "none", sections="severity").assessment
        observation = Observation(example.whole.features, example.walk)
        row: Row = {
            "whole": self._probabilities(recording),
            **{f"{length_s} s": self._probabilities(recording.between(0, length_s)) for length_s in LENGTHS_S},
            "severity": result.severity.model_dump() if result.severity else None,
            "similarity": result.similarity.score,
            "changed": {name: self._diagnose(other) for name, other in _changed(recording).items()},
            "explanations": {
                name: self._test_explanation(name, observation, recording) for name in ("it2_fnn", "ml_it2_felm")
            },
        }
        row["changed"] = {name: diagnosis and diagnosis.probability for name, diagnosis in row["changed"].items()}
        if "q_btdnn" in self.all_models and len(example.walk.windows_bw):
            scores = self.panel.decide(observation).scores
            together = self.all_voting.probabilities(np.array([scores[name] for name in self.all_models]))
            row["whole"]["consensus_with_q_btdnn"] = float(together[1])
        return row

    def _diagnose(self, recording: Recording) -> Diagnosis | None:
        try:
            return self.pipeline.assess(recording, "none", sections="diagnosis").assessment.diagnosis
        except RefusalError:
            return None

    def _probabilities(self, recording: Recording) -> Row | None:
        diagnosis = self._diagnose(recording)
        if diagnosis is None or diagnosis.probability is None or diagnosis.inconclusive_zone is None:
            return None
        features = compute_features(usable_walk(recording))
        return {
            **{name: model.probability for name, model in diagnosis.models.items()},
            "consensus": diagnosis.probability,
            "logistic_regression": self.baseline.predict_proba([[features[name] for name in self.table.names]])[0, 1],
            "label": diagnosis.label,
            "zone": diagnosis.inconclusive_zone,
            "unlike_training": bool(diagnosis.out_of_range),
        }

    def _test_explanation(self, name: Any, observation: Observation, recording: Recording) -> Row:
        """How far the output moves without the top players and without random ones, and the halves' top players."""
        predictor = self.panel.predictors[name]
        assert isinstance(predictor, IT2FNNPredictor | MLIT2FELMPredictor)

        def shap_of(seen: Observation) -> Shap:
            return predictor.shap(seen, predictor.run(seen))

        def moved(players: Sequence[str]) -> float:
            absent = [feature in players or BY_NAME[feature].group in players for feature in predictor.spec.features]
            rows = np.where(absent, predictor.spec.background, predictor.row(observation))
            return abs(
                shap.output - float(predictor.output(predictor.graph.run(rows)["scores"] @ predictor.axis).mean())
            )

        shap, rng = shap_of(observation), np.random.default_rng(0)
        draws = [rng.choice(list(shap.values), TOP_FEATURES, replace=False).tolist() for _ in range(_RANDOM_DRAWS)]
        row: Row = {
            "players": len(shap.values),
            "moved_by_top": moved(list(dict(shap.largest(TOP_FEATURES)))),
            "moved_by_random": float(np.mean([moved(players) for players in draws])),
        }
        try:
            walks = [usable_walk(half) for half in halves_of(recording)]
        except RefusalError:
            return row
        first, second = (set(dict(shap_of(Observation(compute_features(w), w)).largest(TOP_FEATURES))) for w in walks)
        return row | {"halves_share": len(first & second) / TOP_FEATURES}


def _changed(recording: Recording) -> dict[str, Recording]:
    """The same walk as another set-up might have recorded it."""
    force = recording.force

    def at_rate(samples: np.ndarray, rate_hz: int) -> Recording:
        return Recording.from_arrays(samples[0].T, samples[1].T, sample_rate_hz=rate_hz)

    return {
        "forces halved": replace(recording, force=force * 0.5),
        "forces doubled": replace(recording, force=force * 2),
        "left and right swapped": replace(recording, force=force[::-1]),
        "50 Hz, every other sample": at_rate(force[..., ::2], RATE_HZ // 2),
        "50 Hz, filtered": at_rate(resample_poly(force, 1, 2, axis=2), RATE_HZ // 2),
        "200 Hz": at_rate(resample_poly(force, 2, 1, axis=2), RATE_HZ * 2),
    }
