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
    """For each foot, times in seconds that lie in its spoilt strides. Unless `on_plates`, the signal must prove it."""
    steps = find_steps(total)
    if steps is None or not (on_plates or _shows_belts(steps)):
        return np.empty(0), np.empty(0)
    lengths = np.diff(steps.edges)
    middle_s, usual = (steps.edges[:-1] + lengths / 2) / RATE_HZ, np.median(lengths)
    # Standing also loads both belts, but not for the length of a step.
    stray_load = np.where((lengths > 0.25 * usual) & (lengths < 1.75 * usual), steps.stray_load, 0)
    # A step wholly on the other belt joins three steps into one.
    whole = (np.abs(lengths / usual - 3) < 0.4) & (steps.stray_load < STRAY_LOAD)
    # A load that grows towards the end of a swing also hides the strike that starts the next stride.
    early, late = total[steps.swinging, np.rint(steps.edges[:-1] + np.outer((0.4, 0.7), lengths)).astype(np.intp)]
    hides_strike = np.r_[False, ((stray_load > STRAY_LOAD) & (late - early > STRAY_LOAD / 2))[:-1]]
    feet = []
    for foot in (0, 1):
        swings = steps.swinging == foot
        crossed = stray_load > np.where(swings, STRAY_LOAD, SPOILING_LOAD)
        # Early in the swing, since a hidden strike may seem to come before its middle.
        times_s = np.where(swings, middle_s - 0.2 * lengths / RATE_HZ, middle_s)
        feet.append(times_s[whole | crossed | (hides_strike & ~swings)])
    return feet[0], feet[1]


def _shows_belts(steps: Steps) -> bool:
    """Whether sensors that are otherwise quite empty in swing carry load in single steps of steady walking."""
    loaded: Mask = steps.stray_load[1:-1] > _SURE_LOAD
    if np.count_nonzero(loaded) < _LEAST_CROSSINGS or steps.handover > SWITCH_HANDOVER:
        return False
    if any(np.quantile(steps.stray_load[steps.swinging == foot], 0.2) > EMPTY_LOAD for foot in (0, 1)):
        return False
    # A crossing moves the edges of its own step, but not those of the steps around it.
    spans = steps.edges[3:] - steps.edges[:-3]
    steady = np.zeros(len(spans), dtype=bool)
    for first in (0, 1):
        steady[first::2] = np.abs(spans[first::2] / np.median(spans[first::2]) - 1) < 0.06
    alone = np.maximum(steps.stray_load[:-2], steps.stray_load[2:]) < 3 * EMPTY_LOAD
    # Drift also loads a sensor in swing, but in many swings in a row.
    cleared = np.zeros(len(spans), dtype=bool)
    empty = steps.stray_load[1:-1] < 3 * EMPTY_LOAD
    for apart in (2, 4):
        cleared[apart:] |= empty[:-apart]
        cleared[:-apart] |= empty[apart:]
    crossings = np.count_nonzero(loaded & steady & alone & cleared)
    return bool(crossings >= max(_LEAST_CROSSINGS, _LEAST_CROSSING_SHARE * len(spans)))
