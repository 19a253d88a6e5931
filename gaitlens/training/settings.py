"""The shipped settings: those that did best on unseen people. docs/validation.md counts what was compared."""

from dataclasses import dataclass, field, replace
from typing import Any

from gaitlens.bundles.manifest import ModelName, Task
from gaitlens.reading.recording import Layout

# The two networks' counts are lower bounds.
CONFIGURATIONS_COMPARED = {
    "feature sets, by logistic regression": 118,
    "IT2-FNN": 45,
    "ML-IT2-FELM": 107,
    "SincPD": 16,
    "Q-BTDNN": 5,
    "consensus weights": 3,
    "severity": 25,
    "smoothing and contact threshold": 6,
    "activity": 15,
    "gait phases": 5,
}
COMPARED_OUTSIDE = 6


@dataclass(frozen=True)
class FuzzySettings:
    """Both fuzzy models for one task, and their teacher. `inputs` names the layout whose features they may use."""

    inputs: Layout
    teacher_penalty: float
    ml_it2_felm: dict[str, Any]
    it2_fnn: dict[str, Any] = field(default_factory=lambda: {"n_rules": 12, "max_conditions": 3})
    rule_features: int = 10
    lesson_rows: int = 2000
    jitter: float = 0.6


# Of each person's weight, the share that goes to their walks on simulated devices.
SIMULATED_SHARE = 0.2
_FELM = {
    "hidden_rules": (64, 64),
    "scaling": "minmax",
    "n_rules": 32,
    "c": 5e3,
    "hidden_c": 30.0,
    "width": (0.8, 1.0),
}
# With so few patients to learn from, the sensors' features only add noise to the stage.
_SEVERITY = FuzzySettings(
    "total_force",
    200.0,
    _FELM | {"n_rules": 12, "hidden_c": (300.0, 100.0)},
    it2_fnn={"n_rules": 9, "max_conditions": 3},
    rule_features=8,
    lesson_rows=1000,
)
FUZZY: dict[tuple[Layout, Task], FuzzySettings] = {
    ("sensors16", "diagnosis"): FuzzySettings("sensors16", 12.5, _FELM),
    ("total_force", "diagnosis"): FuzzySettings(
        "total_force", 10.0, _FELM | {"n_rules": 24, "hidden_c": (300.0, 100.0)}
    ),
    ("sensors16", "severity"): _SEVERITY,
    ("total_force", "severity"): _SEVERITY,
}
# The networks' stages are reported, but on unseen people they only blur the fuzzy models'.
VOTERS: dict[Task, tuple[ModelName, ...]] = {
    "diagnosis": ("it2_fnn", "sincpd", "ml_it2_felm"),
    "severity": ("it2_fnn", "ml_it2_felm"),
}


@dataclass(frozen=True)
class Settings:
    """`sincpd` and `q_btdnn` override fields of those models' own settings.

    The evaluation deals its folds `fold_seeds` times. After the first it sets `consensus_only`, which fits just
    what the diagnosis needs.
    """

    seed: int = 0
    inner_folds: int = 5
    outer_folds: int = 10
    fold_seeds: int = 3
    fuzzy: dict[tuple[Layout, Task], FuzzySettings] = field(default_factory=lambda: FUZZY)
    sincpd: dict[str, Any] = field(default_factory=dict)
    q_btdnn: dict[str, Any] = field(default_factory=dict)
    paper_protocols: bool = True
    consensus_only: bool = False

    @classmethod
    def quick(cls, seed: int = 0) -> "Settings":
        """Every step, but few folds and barely trained models: enough to check a cohort."""
        return cls(
            seed,
            inner_folds=2,
            outer_folds=3,
            fold_seeds=1,
            fuzzy={slot: replace(each, lesson_rows=300) for slot, each in FUZZY.items()},
            sincpd={"filters_per_sensor": 8, "steps": 5, "fine_tune_steps": 30, "severity_steps": 5},
            q_btdnn={"rounds": 3},
            paper_protocols=False,
        )
