"""How far a measure moves between two walks when nothing has changed, and the test of all measures together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import hypot, sqrt

from gaitlens.bundles.manifest import LayoutSpec, Repeats

FALSE_ALARMS = 0.05
# For a bundle without repeated walks. PhysioNet's twelve differ 1 to 3 times as much as split walks do.
_BORROWED_WIDENING, _BORROWED_PEOPLE = 2.0, 12
_LEFT_OUT = (
    "It leaves out change from day to day, refitting the insoles and a patient's response to medication, so a change "
    "beyond it need not be the disease's."
)


@dataclass(frozen=True)
class Shift:
    """One measure in two walks, and their numbers of strides."""

    measure: str
    before: float
    after: float
    strides: tuple[int, int]

    @property
    def change(self) -> float:
        return self.after - self.before


@dataclass(frozen=True)
class Noise:
    """`stride_noise` is as in a `LayoutSpec`."""

    stride_noise: Mapping[str, float]
    healthy_ranges: Mapping[str, tuple[float, float]]
    repeats: Repeats | None = None

    @property
    def people(self) -> int:
        return self.repeats.people if self.repeats else _BORROWED_PEOPLE

    def sampling_sd(self, shift: Shift) -> float:
        """Of the difference between two sets of strides from one walk."""
        return self.stride_noise[shift.measure] * sqrt(1 / shift.strides[0] + 1 / shift.strides[1])

    def unsteadiness(self, shift: Shift) -> float:
        """A variability's error grows with its size, so one over the healthy middle has that many times the noise."""
        variability = "_cv_" in shift.measure or shift.measure == "phase_coordination_index_pct"
        if not variability or shift.measure not in self.healthy_ranges:
            return 1
        return max((shift.before + shift.after) / sum(self.healthy_ranges[shift.measure]), 1)

    def sd(self, shift: Shift) -> float:
        """Of the difference between two walks."""
        sampling_sd = self.sampling_sd(shift)
        if self.repeats and shift.measure in self.repeats.between_walks:
            return self.unsteadiness(shift) * hypot(sampling_sd, self.repeats.between_walks[shift.measure])
        return self.unsteadiness(shift) * sampling_sd * _BORROWED_WIDENING

    def deviations(self, shift: Shift) -> float:
        return abs(shift.change) / (self.sd(shift) or 1e-12)

    def limit(self, shift: Shift) -> float:
        """What noise stays under 95% of the time. By Student's t, because it was measured on few people."""
        from scipy.special import stdtrit  # slow to import, and a single walk does not need it

        return self.sd(shift) * float(stdtrit(self.people, 1 - FALSE_ALARMS / 2))

    def joint_p_value(self, shifts: Sequence[Shift]) -> float:
        """Simes's test. It holds for measures that move together, and needs no covariance from a dozen people."""
        from scipy.special import stdtr

        p_values = sorted(2 * float(stdtr(self.people, -self.deviations(shift))) for shift in shifts)
        return min((len(p_values) * p_value / rank for rank, p_value in enumerate(p_values, 1)), default=1)


def noises_of(spec: LayoutSpec) -> tuple[Noise, Noise]:
    """That of each measure's own limit, and that of the joint test."""
    known, split = spec.repeat_noise, Noise(spec.stride_noise, spec.healthy.ranges)
    if known is None:
        return split, split
    return replace(split, repeats=known.everyone), replace(split, repeats=known.consistent)


def noise_method(spec: LayoutSpec) -> str:
    if spec.repeat_noise is None:
        return (
            "This bundle has no repeated walks, so its noise is rough: that of its split walks, made "
            f"{_BORROWED_WIDENING:g} times as wide, as another cohort's repeated walks suggest. {_LEFT_OUT}"
        )
    return (
        f"The noise comes from {spec.repeat_noise.everyone.people} healthy people who walked twice (device: "
        f"{spec.repeat_noise.device}). Split walks give the part that grows as a walk gets shorter. {_LEFT_OUT}"
    )
