"""The shipped settings: those that did best on unseen people. docs/validation.md counts what was compared."""

from dataclasses import dataclass, field
from typing import Any

from gaitlens.reading.recording import Layout
from gaitlens.runtime.manifest import ModelName, Task

CONFIGURATIONS_COMPARED = {
    "feature sets, by logistic regression": 57,
    "IT2-FNN": 21,
    "ML-IT2-FELM": 88,
    "SincPD": 11,
    "Q-BTDNN": 4,
    "consensus weights": 3,
    "severity": 11,
    "smoothing and contact threshold": 6,
    "activity": 15,
    "gait phases": 5,
}


@dataclass(frozen=True)
class FuzzySettings:
    """Both fuzzy models for one task. `inputs` names the layout whose features they may use."""

    inputs: Layout
    rule_features: int
    selection_penalty: float
    it2_fnn: dict[str, Any]
    ml_it2_felm: dict[str, Any]


_DIAGNOSIS_RULES = {"n_rules": 10, "width": (0.2, 0.35), "clip_quantile": 0.15, "consequent_penalty": 1.0}
# With so few patients to learn from, the sensors' features only add noise to the stage.
_SEVERITY = FuzzySettings(
    "total_force",
    rule_features=8,
    selection_penalty=10.0,
    it2_fnn={"n_rules": 9, "clip_quantile": 0.1, "width": (0.35, 0.6), "fuzziness": 2.0},
    ml_it2_felm={"n_rules": 12, "c": 10.0},
)
FUZZY: dict[tuple[Layout, Task], FuzzySettings] = {
    ("sensors16", "diagnosis"): FuzzySettings(
        "sensors16",
        rule_features=10,
        selection_penalty=2.0,
        it2_fnn=_DIAGNOSIS_RULES,
        ml_it2_felm={"n_rules": 32, "c": 500.0, "hidden_c": (1e3, 1e2), "width": (0.65, 0.8)},
    ),
    ("total_force", "diagnosis"): FuzzySettings(
        "total_force",
        rule_features=10,
        selection_penalty=2.0,
        it2_fnn=_DIAGNOSIS_RULES,
        ml_it2_felm={"n_rules": 24, "c": 1e3, "hidden_c": (3e3, 1e4), "width": (0.8, 1.0)},
    ),
    ("sensors16", "severity"): _SEVERITY,
    ("total_force", "severity"): _SEVERITY,
}


@dataclass(frozen=True)
class Settings:
    """`sincpd` and `q_btdnn` override fields of those models' own settings."""

    seed: int = 0
    inner_folds: int = 5
    outer_folds: int = 10
    voters: tuple[ModelName, ...] = ("it2_fnn", "sincpd", "ml_it2_felm")
    fuzzy: dict[tuple[Layout, Task], FuzzySettings] = field(default_factory=lambda: FUZZY)
    sincpd: dict[str, Any] = field(default_factory=dict)
    q_btdnn: dict[str, Any] = field(default_factory=dict)
    paper_protocols: bool = True

    @classmethod
    def quick(cls, seed: int = 0) -> "Settings":
        """Every step, but few folds and barely trained networks: enough to check a cohort."""
        sincpd = {"filters_per_sensor": 8, "steps": 5, "fine_tune_steps": 30, "severity_steps": 5}
        return cls(seed, inner_folds=2, outer_folds=3, sincpd=sincpd, q_btdnn={"rounds": 3}, paper_protocols=False)
