"""Steps that land partly on the other foot's belt of a split-belt treadmill."""

from dataclasses import dataclass

import numpy as np

from gaitlens.arrays import Floats, Ints, Mask
from gaitlens.reading.recording import RATE_HZ

# Forces are shares of each foot's peak. A belt that carries this much while its foot swings holds the other foot.
STRAY_LOAD = 0.05
# Below this the stepping foot's own belt still gives its timing and, nearly, its force.
SPOILING_LOAD = 0.09
EMPTY_LOAD = 0.01
# A true force hands over at about half its peak. A foot switch is nearly full by then.
SWITCH_HANDOVER = 0.72
_MID_STEP = (0.4, 0.5, 0.6)
_LEAST_STEPS = 8
# A dragged foot or a turn loads an insole in swing too, but in the PhysioNet walks not in this many steady steps.
_LEAST_CROSSINGS = 3
_LEAST_CROSSING_SHARE = 0.03
_SURE_LOAD = 0.075
_HEAVY_LOAD = 0.12
_LEAST_HEAVY_SHARE = 0.015
# An insole in swing can follow the other foot too, but in the PhysioNet walks in at most half of a foot's steps.
_SINGLE_SUPPORT = np.linspace(0.25, 0.75, 13)
_LEAST_COPY_LIKENESS = 0.97
_LEAST_COPIED_SHARE = 0.7


@dataclass(frozen=True)
class Steps:
    """Each span in which one foot carries more than the other."""

    edges: Ints  # first samples, and the end of the last
    swinging: Ints  # the other foot, 0 for left
    stray_load: Floats  # the most that the swinging foot's sensor carries around the middle
    handover: float  # the usual force at which the feet change over


def find_steps(total: Floats) -> Steps | None:
    """From forces (2, samples) that are zero in swing and about 1 at their peaks. None if there are too few."""
    left_carries = total[0] > total[1]
    edges = np.flatnonzero(left_carries[1:] != left_carries[:-1]) + 1
    if len(edges) <= _LEAST_STEPS:
        return None
    swinging = left_carries[edges[:-1]].astype(np.intp)
    middles = np.rint(edges[:-1] + np.outer(_MID_STEP, np.diff(edges))).astype(np.intp)
    handover = np.sort(total[:, edges].mean(axis=0))[len(edges) // 2]
    return Steps(edges, swinging, total[swinging, middles].max(axis=0), float(handover))


def find_crossovers(total: Floats, on_plates: bool) -> tuple[Floats, Floats]:
    """For each foot, times in seconds that lie in its spoilt strides. Insoles need more proof than plates do."""
    steps = find_steps(total)
    if steps is None or (steps.handover > SWITCH_HANDOVER and not on_plates):
        return np.empty(0), np.empty(0)
    lengths = np.diff(steps.edges)
    # Below the middle, since every other span may be three steps long.
    middle_s, usual = (steps.edges[:-1] + lengths / 2) / RATE_HZ, np.sort(lengths)[int(0.4 * len(lengths))]
    # A step that is mostly on the other belt joins three steps into one.
    joined = np.abs(lengths / usual - 3) < 0.4
    straddling = _straddling(total, steps)
    if not (straddling.any() or _are_enough(joined, _LEAST_HEAVY_SHARE) or _shows_belts(steps, joined, on_plates)):
        return np.empty(0), np.empty(0)
    # Standing also loads both belts, but not for the length of a step.
    stray_load = np.where((lengths > 0.25 * usual) & (lengths < 1.75 * usual), steps.stray_load, 0)
    # A load that grows towards the end of a swing also hides the strike that starts the next stride.
    early, late = total[steps.swinging, np.rint(steps.edges[:-1] + np.outer((0.4, 0.7), lengths)).astype(np.intp)]
    hides_strike = np.r_[False, ((stray_load > STRAY_LOAD) & (late - early > STRAY_LOAD / 2))[:-1]]
    # A heel that lands wholly on the other belt lengthens the step before, and its own strike is not seen.
    lands_across = np.r_[stray_load[1:] > SPOILING_LOAD, False] & (lengths > 1.3 * usual)
    feet = []
    for foot in (0, 1):
        swings = steps.swinging == foot
        crossed = stray_load > np.where(swings, STRAY_LOAD, SPOILING_LOAD)
        # Early in the swing, since a hidden strike may seem to come before its middle.
        times_s = np.where(swings, middle_s - 0.2 * lengths / RATE_HZ, middle_s)
        feet.append(times_s[joined | straddling | crossed | (hides_strike & ~swings) | (lands_across & swings)])
    return feet[0], feet[1]


def _are_enough(crossings: Mask, share: float = _LEAST_CROSSING_SHARE) -> bool:
    return bool(np.count_nonzero(crossings) >= max(_LEAST_CROSSINGS, share * len(crossings)))


def _straddling(total: Floats, steps: Steps) -> Mask:
    """The steps of a foot that always lands on both belts, so that the other belt copies its force and never rests."""
    found = np.zeros(len(steps.swinging), dtype=bool)
    samples = np.rint(steps.edges[:-1] + np.outer(_SINGLE_SUPPORT, np.diff(steps.edges))).astype(np.intp)
    own, copy = (
        total[foot, samples] - total[foot, samples].mean(axis=0) for foot in (1 - steps.swinging, steps.swinging)
    )
    shared, own_power, copy_power = (own * copy).sum(axis=0), (own**2).sum(axis=0), (copy**2).sum(axis=0)
    copied = (shared > _LEAST_COPY_LIKENESS * np.sqrt(own_power * copy_power)) & (shared > SPOILING_LOAD * own_power)
    for foot in (0, 1):
        swings = steps.swinging == foot
        found[swings] = copied[swings].mean() > _LEAST_COPIED_SHARE and np.count_nonzero(swings) >= _LEAST_STEPS
    return found


def _shows_belts(steps: Steps, joined: Mask, on_plates: bool) -> bool:
    """Whether sensors that are otherwise quite empty in swing carry load in single steps of steady walking."""
    load = steps.stray_load[1:-1]
    if not on_plates and not _are_enough(load > _SURE_LOAD, 0):
        return False
    # A crossing moves the edges of its own step, but not those of the steps around it.
    spans = steps.edges[3:] - steps.edges[:-3]
    steady = np.zeros(len(spans), dtype=bool)
    for first in (0, 1):
        steady[first::2] = np.abs(spans[first::2] / np.median(spans[first::2]) - 1) < 0.06
    # Where every other stride crosses, only two whole strides together have a usual length.
    steady |= np.abs(spans / (0.75 * np.median(steps.edges[4:] - steps.edges[:-4])) - 1) < 0.03
    if on_plates:
        return bool(joined.any() or (steady & (load > STRAY_LOAD)).any())
    if any(np.quantile(steps.stray_load[steps.swinging == foot], 0.2) > EMPTY_LOAD for foot in (0, 1)):
        return False
    alone = np.maximum(steps.stray_load[:-2], steps.stray_load[2:]) < 3 * EMPTY_LOAD
    # Drift also loads a sensor in swing, but in many swings in a row.
    cleared = np.zeros(len(spans), dtype=bool)
    empty = load < 3 * EMPTY_LOAD
    for apart in (2, 4):
        cleared[apart:] |= empty[:-apart]
        cleared[:-apart] |= empty[apart:]
    single = steady & alone & cleared
    heavy = single & (load > _HEAVY_LOAD)
    return _are_enough(single & (load > _SURE_LOAD)) or _are_enough(heavy, _LEAST_HEAVY_SHARE)
