"""What each feature is called, its unit, what it means, and the group that it explains with."""

from collections.abc import Sequence
from dataclasses import dataclass

from gaitlens.reading.recording import SENSOR_PLACES, Layout


@dataclass(frozen=True)
class Feature:
    name: str
    unit: str
    label: str
    description: str
    group: str


@dataclass(frozen=True)
class Measure:
    """Something measured on every stride. It yields three features: mean, deviation and difference."""

    stem: str
    unit: str
    label: str
    description: str
    family: str


UNIT_SUFFIXES = {"s": "s", "%": "pct", "BW": "bw", "BW/s": "bw_per_s"}
STANCE_PARTS = ("landing", "loading", "early midstance", "late midstance", "heel rise", "push-off")
_ALONG = "from the heel (0) to the toes (100)"

TOTAL_FORCE_MEASURES = (
    Measure("stride_time", "s", "stride time", "Time from a heel strike to the same foot's next", "timing"),
    Measure("swing_time", "s", "swing time", "Time that the foot is in the air", "timing"),
    Measure("swing", "%", "swing share", "Share of the stride that the foot is in the air", "timing"),
    Measure("stance_time", "s", "stance time", "Time that the foot is on the ground", "timing"),
    Measure("first_peak", "BW", "landing force", "Greatest force as the foot takes the weight", "force"),
    Measure("second_peak", "BW", "push-off force", "Greatest force as the foot pushes off", "force"),
    Measure("valley", "BW", "midstance force", "Force halfway through the stance", "force"),
    Measure("dip", "BW", "midstance dip", "How far the force falls between its two peaks", "force"),
    Measure("loading_rate", "BW/s", "loading rate", "Steepest rise of force after heel strike", "force"),
    Measure("unloading_rate", "BW/s", "unloading rate", "Steepest fall of force before toe-off", "force"),
    Measure("force_timing", "%", "timing of the load", "When in the stance the force is centred", "force"),
)
SENSOR_MEASURES = (
    *(
        Measure(f"load_share_{number}", "%", f"load on the {place}", f"Share of the load on sensor {number}", "load")
        for number, (place, _, _) in enumerate(SENSOR_PLACES, 1)
    ),
    Measure("heel_peak", "BW", "heel force", "Greatest force on sensors 1 to 3 together", "load"),
    Measure("midfoot_peak", "BW", "midfoot force", "Greatest force on sensors 4 and 5 together", "load"),
    Measure("forefoot_peak", "BW", "forefoot force", "Greatest force on sensors 6 to 8 together", "load"),
    *(
        Measure(
            f"cop_{axis}_{part.replace(' ', '_').replace('-', '_')}",
            "%",
            f"{axis} pressure at {part}",
            f"Centre of pressure in sixth {number} of the stance, {scale}",
            "roll",
        )
        for axis, scale in (("forward", _ALONG), ("outward", "from the inner edge (-100) to the outer (100)"))
        for number, part in enumerate(STANCE_PARTS, 1)
    ),
    Measure("cop_contact", "%", "point of first contact", f"Centre of pressure at heel strike, {_ALONG}", "roll"),
    Measure("cop_leaving", "%", "point of last contact", f"Centre of pressure at toe-off, {_ALONG}", "roll"),
    Measure("cop_length", "%", "heel-to-toe roll", "Length that the centre of pressure covers", "roll"),
    Measure("cop_width", "%", "sideways roll", "Width that the centre of pressure covers", "roll"),
    Measure("cop_backward", "%", "backward roll", "Distance that the centre of pressure moves backward", "roll"),
    Measure("cop_jump", "%", "fastest roll", "Furthest advance of the pressure in a 24th of the stance", "roll"),
)

# The groups of ML-IT2-FELM's Shapley values.
GROUP_LABELS = {
    "rhythm": "pace and rhythm",
    "timing_variability": "variability of timing",
    "force_shape": "shape of the force curve",
    "foot_loading": "spread of load over the sole",
    "roll_over": "heel-to-toe roll",
    "force_variability": "variability of force",
    "timing_asymmetry": "asymmetry of timing",
    "force_asymmetry": "asymmetry of force",
}
_MEAN_GROUPS = {"timing": "rhythm", "force": "force_shape", "load": "foot_loading", "roll": "roll_over"}

# Table 2 of the IT2-FNN paper, in its order.
PAPER_FEATURES = (
    "short_swing_time_s",
    "long_swing_time_s",
    "swing_asymmetry_pct",
    "swing_pct",
    "swing_time_s",
    "short_swing_cv_pct",
    "long_swing_cv_pct",
    "swing_cv_asymmetry_pct",
    "swing_time_cv_pct",
    "stride_time_cv_pct",
)
_CV = "Standard deviation over mean of"
WHOLE_WALK_FEATURES = (
    Feature("short_swing_time_s", "s", "shorter swing time", "Swing time of the foot that swings less", "rhythm"),
    Feature("long_swing_time_s", "s", "longer swing time", "Swing time of the foot that swings longer", "rhythm"),
    Feature("swing_asymmetry_pct", "%", "swing asymmetry", "100 |ln(shorter / longer swing)|", "timing_asymmetry"),
    Feature("short_swing_cv_pct", "%", "shorter swing variation", f"{_CV} the shorter swing", "timing_variability"),
    Feature("long_swing_cv_pct", "%", "longer swing variation", f"{_CV} the longer swing", "timing_variability"),
    Feature(
        "swing_cv_asymmetry_pct",
        "%",
        "asymmetry of swing variation",
        "100 |ln| of the ratio of the two feet's swing variation",
        "timing_asymmetry",
    ),
    Feature("swing_time_cv_pct", "%", "swing time variation", f"{_CV} swing time, both feet", "timing_variability"),
    Feature("stride_time_cv_pct", "%", "stride time variation", f"{_CV} stride time, both feet", "timing_variability"),
)


def _features_of(measure: Measure) -> tuple[Feature, ...]:
    kind = "timing" if measure.family == "timing" else "force"
    statistics = (
        ("", "", "mean of both feet", _MEAN_GROUPS[measure.family]),
        ("_sd", " (variability)", "standard deviation between strides", f"{kind}_variability"),
        ("_diff", " (asymmetry)", "size of the difference between the feet", f"{kind}_asymmetry"),
    )
    suffix = UNIT_SUFFIXES[measure.unit]
    features = tuple(
        Feature(
            f"{measure.stem}{infix}_{suffix}",
            measure.unit,
            measure.label + label,
            f"{measure.description}: {meaning}",
            group,
        )
        for infix, label, meaning, group in statistics
    )
    # Both feet have the same stride time, so its difference would be noise.
    return features[:2] if measure.stem == "stride_time" else features


_TOTAL_FORCE = WHOLE_WALK_FEATURES + sum(map(_features_of, TOTAL_FORCE_MEASURES), ())
FEATURES: dict[Layout, tuple[Feature, ...]] = {
    "total_force": _TOTAL_FORCE,
    "sensors16": _TOTAL_FORCE + sum(map(_features_of, SENSOR_MEASURES), ()),
}
BY_NAME = {feature.name: feature for feature in FEATURES["sensors16"]}


def group_labels(names: Sequence[str]) -> dict[str, str]:
    """The groups that these features fall in, in the catalogue's order."""
    present = {BY_NAME[name].group for name in names}
    return {group: label for group, label in GROUP_LABELS.items() if group in present}


def feature_names(layout: Layout) -> list[str]:
    return [feature.name for feature in FEATURES[layout]]
