"""Every feature in one place: its name, unit, meaning and formula, and the group that it explains with.

A released name keeps its formula for good, because stored bundles and rule files refer to it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gaitlens.arrays import Floats
from gaitlens.reading.recording import SENSOR_PLACES, Layout
from gaitlens.signals.stances import STANCE_PCT, Stances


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
    formula: Callable[[Stances], Floats]
    # Both feet have the same stride time, for one, so its difference would be noise.
    sided: bool = True


@dataclass(frozen=True)
class Foot:
    """One foot's mean and standard deviation of each measure, by its stem."""

    mean: Mapping[str, float]
    sd: Mapping[str, float]

    def cv_pct(self, stem: str) -> float:
        return max(100 * self.sd[stem] / self.mean[stem], _LEAST_CV_PCT)


# From the foot that swings less, and the other.
Formula = Callable[[Foot, Foot], float]
# Keeps ratios finite where a foot is perfectly regular.
_LEAST_CV_PCT = 0.01


UNIT_SUFFIXES = {"s": "s", "%": "pct", "BW": "bw", "BW/s": "bw_per_s"}
STANCE_PARTS = ("landing", "loading", "early midstance", "late midstance", "heel rise", "push-off")
_ALONG = "from the heel (0) to the toes (100)"
_SCALES = {"forward": _ALONG, "outward": "from the inner edge (-100) to the outer (100)"}


def _load_share(sensor: int) -> Measure:
    return Measure(
        f"load_share_{sensor + 1}",
        "%",
        f"load on the {SENSOR_PLACES[sensor][0]}",
        f"Share of the load on sensor {sensor + 1}",
        "load",
        lambda foot: foot.load_shares_pct[sensor],
    )


def _pressure_centre(axis: str, sixth: int) -> Measure:
    part = STANCE_PARTS[sixth]
    return Measure(
        f"cop_{axis}_{part.replace(' ', '_').replace('-', '_')}",
        "%",
        f"{axis} pressure at {part}",
        f"Centre of pressure in sixth {sixth + 1} of the stance, {_SCALES[axis]}",
        "roll",
        lambda foot: foot.pressure_by_sixth_pct[axis][sixth],
    )


TOTAL_FORCE_MEASURES = (
    Measure(
        "stride_time",
        "s",
        "stride time",
        "Time from a heel strike to the same foot's next",
        "timing",
        lambda foot: foot.strides.stride_time_s,
        sided=False,
    ),
    Measure(
        "swing_time",
        "s",
        "swing time",
        "Time that the foot is in the air",
        "timing",
        lambda foot: foot.strides.swing_time_s,
    ),
    Measure(
        "swing",
        "%",
        "swing share",
        "Share of the stride that the foot is in the air",
        "timing",
        lambda foot: 100 * foot.strides.swing_time_s / foot.strides.stride_time_s,
    ),
    Measure(
        "stance_time",
        "s",
        "stance time",
        "Time that the foot is on the ground",
        "timing",
        lambda foot: foot.stance_time_s,
    ),
    Measure(
        "first_peak",
        "BW",
        "landing force",
        "Greatest force as the foot takes the weight",
        "force",
        lambda foot: foot.first_peak_bw,
    ),
    Measure(
        "second_peak",
        "BW",
        "push-off force",
        "Greatest force as the foot pushes off",
        "force",
        lambda foot: foot.second_peak_bw,
    ),
    Measure(
        "valley", "BW", "midstance force", "Force halfway through the stance", "force", lambda foot: foot.valley_bw
    ),
    Measure(
        "dip",
        "BW",
        "midstance dip",
        "How far the force falls between its two peaks",
        "force",
        lambda foot: (foot.first_peak_bw + foot.second_peak_bw) / 2 - foot.valley_bw,
    ),
    Measure(
        "loading_rate",
        "BW/s",
        "loading rate",
        "Steepest rise of force after heel strike",
        "force",
        lambda foot: foot.slope_bw_per_s[:9].max(axis=0),
    ),
    Measure(
        "unloading_rate",
        "BW/s",
        "unloading rate",
        "Steepest fall of force before toe-off",
        "force",
        lambda foot: -foot.slope_bw_per_s[14:].min(axis=0),
    ),
    Measure(
        "force_timing",
        "%",
        "timing of the load",
        "When in the stance the force is centred",
        "force",
        lambda foot: STANCE_PCT @ foot.total_bw / foot.total_bw.sum(axis=0),
    ),
)
SENSOR_MEASURES = (
    *map(_load_share, range(len(SENSOR_PLACES))),
    Measure(
        "heel_peak",
        "BW",
        "heel force",
        "Greatest force on sensors 1 to 3 together",
        "load",
        lambda foot: foot.zone_peaks_bw["heel"],
    ),
    Measure(
        "midfoot_peak",
        "BW",
        "midfoot force",
        "Greatest force on sensors 4 and 5 together",
        "load",
        lambda foot: foot.zone_peaks_bw["midfoot"],
    ),
    Measure(
        "forefoot_peak",
        "BW",
        "forefoot force",
        "Greatest force on sensors 6 to 8 together",
        "load",
        lambda foot: foot.zone_peaks_bw["forefoot"],
    ),
    *(_pressure_centre(axis, sixth) for axis in _SCALES for sixth in range(len(STANCE_PARTS))),
    Measure(
        "cop_contact",
        "%",
        "point of first contact",
        f"Centre of pressure at heel strike, {_ALONG}",
        "roll",
        lambda foot: foot.pressure_pct["forward"][0],
    ),
    Measure(
        "cop_leaving",
        "%",
        "point of last contact",
        f"Centre of pressure at toe-off, {_ALONG}",
        "roll",
        lambda foot: foot.pressure_pct["forward"][-1],
    ),
    Measure(
        "cop_length",
        "%",
        "heel-to-toe roll",
        "Length that the centre of pressure covers",
        "roll",
        lambda foot: np.ptp(foot.pressure_pct["forward"], axis=0),
    ),
    Measure(
        "cop_width",
        "%",
        "sideways roll",
        "Width that the centre of pressure covers",
        "roll",
        lambda foot: np.ptp(foot.pressure_pct["outward"], axis=0),
    ),
    Measure(
        "cop_backward",
        "%",
        "backward roll",
        "Distance that the centre of pressure moves backward",
        "roll",
        lambda foot: np.maximum(-foot.advance_pct, 0).sum(axis=0),
    ),
    Measure(
        "cop_jump",
        "%",
        "fastest roll",
        "Furthest advance of the pressure in a 24th of the stance",
        "roll",
        lambda foot: foot.advance_pct.max(axis=0),
    ),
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
_WHOLE_WALK: dict[Feature, Formula] = {
    Feature("short_swing_time_s", "s", "shorter swing time", "Swing time of the foot that swings less", "rhythm"): (
        lambda short, long: short.mean["swing_time"]
    ),
    Feature("long_swing_time_s", "s", "longer swing time", "Swing time of the foot that swings longer", "rhythm"): (
        lambda short, long: long.mean["swing_time"]
    ),
    Feature("swing_asymmetry_pct", "%", "swing asymmetry", "100 |ln(shorter / longer swing)|", "timing_asymmetry"): (
        lambda short, long: 100 * np.log(long.mean["swing_time"] / short.mean["swing_time"])
    ),
    Feature("short_swing_cv_pct", "%", "shorter swing variation", f"{_CV} the shorter swing", "timing_variability"): (
        lambda short, long: short.cv_pct("swing_time")
    ),
    Feature("long_swing_cv_pct", "%", "longer swing variation", f"{_CV} the longer swing", "timing_variability"): (
        lambda short, long: long.cv_pct("swing_time")
    ),
    Feature(
        "swing_cv_asymmetry_pct",
        "%",
        "asymmetry of swing variation",
        "100 |ln| of the ratio of the two feet's swing variation",
        "timing_asymmetry",
    ): lambda short, long: 100 * abs(np.log(short.cv_pct("swing_time") / long.cv_pct("swing_time"))),
    Feature("swing_time_cv_pct", "%", "swing time variation", f"{_CV} swing time, both feet", "timing_variability"): (
        lambda short, long: (short.cv_pct("swing_time") + long.cv_pct("swing_time")) / 2
    ),
    Feature(
        "stride_time_cv_pct", "%", "stride time variation", f"{_CV} stride time, both feet", "timing_variability"
    ): (lambda short, long: (short.cv_pct("stride_time") + long.cv_pct("stride_time")) / 2),
}


def _features_of(measure: Measure) -> dict[Feature, Formula]:
    stem, kind = measure.stem, "timing" if measure.family == "timing" else "force"

    def feature(infix: str, label: str, meaning: str, group: str) -> Feature:
        name = f"{stem}{infix}_{UNIT_SUFFIXES[measure.unit]}"
        return Feature(name, measure.unit, measure.label + label, f"{measure.description}: {meaning}", group)

    mean = feature("", "", "mean of both feet", _MEAN_GROUPS[measure.family])
    deviation = feature("_sd", " (variability)", "standard deviation between strides", f"{kind}_variability")
    difference = feature("_diff", " (asymmetry)", "size of the difference between the feet", f"{kind}_asymmetry")
    formulas: dict[Feature, Formula] = {
        mean: lambda one, other: (one.mean[stem] + other.mean[stem]) / 2,
        deviation: lambda one, other: (one.sd[stem] + other.sd[stem]) / 2,
    }
    if measure.sided:
        formulas[difference] = lambda one, other: abs(one.mean[stem] - other.mean[stem])
    return formulas


MEASURES: dict[Layout, tuple[Measure, ...]] = {
    "total_force": TOTAL_FORCE_MEASURES,
    "sensors16": TOTAL_FORCE_MEASURES + SENSOR_MEASURES,
}
FEATURES: dict[Layout, dict[Feature, Formula]] = {
    layout: _WHOLE_WALK | {feature: formula for each in measures for feature, formula in _features_of(each).items()}
    for layout, measures in MEASURES.items()
}
BY_NAME = {feature.name: feature for feature in FEATURES["sensors16"]}


def group_labels(names: Sequence[str]) -> dict[str, str]:
    """The groups that these features fall in, in the catalogue's order."""
    present = {BY_NAME[name].group for name in names}
    return {group: label for group, label in GROUP_LABELS.items() if group in present}


def feature_names(layout: Layout) -> list[str]:
    return [feature.name for feature in FEATURES[layout]]
