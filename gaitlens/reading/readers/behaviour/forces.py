"""Which columns are one foot's force.

A foot's cells all rest at one end of their ranges at once, which is its swing, for about 40% of each stride. An IMU
rests in the middle of its range, and in stance. A centre of pressure rests in swing too, but leaps to that rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gaitlens.arrays import Floats, Ints, Mask, runs
from gaitlens.reading.readers.behaviour.excerpt import Excerpt
from gaitlens.reading.readers.behaviour.names import family_of, says_total

# Levels are shares of a column's own range.
_STILL, _RESTING = 0.06, 0.15
# Of the time. A sine is that close to its end for 16%, and a magnetometer on the leg for up to 24%.
_LEAST_STILL_SHARE = 0.26
_USUAL_SWING_SHARE = 0.38
_SWING_SHARE_RANGE = (0.15, 0.7)
_PROBES = 48
_MOST_LABELS = 12
_IMU_AXES = 3
# A second group of columns that scores this share of the first is a second reading.
_RIVAL_SHARE = 0.8
_OTHER_FOOT_SHARE = 0.4


@dataclass(frozen=True)
class Force:
    """Places among the excerpt's columns."""

    columns: list[int]  # a total, or the cells to add up
    turned: list[int]  # those that go the other way from the rest. The sign of a whole foot is mended later.
    cells: list[int]  # all that load in stance, a total too
    foreign: list[int]  # those that move as no force does
    rival: list[int]  # as good a reading of other columns, if there is one


@dataclass(frozen=True)
class _Group:
    """Columns that rest at once."""

    columns: Ints
    ends: Ints  # 0 for one that rests at its floor, and 1 at its ceiling
    load: Floats  # about 1 at its peaks
    score: float


def find_force(excerpt: Excerpt, names: Sequence[str]) -> Force | None:
    """None if no column behaves as a foot's force."""
    group = _best_group(excerpt, excerpt.moving, mixed=True, one_foot=True)
    if group is None:
        return None
    end, everything = round(group.ends.mean()), np.arange(len(names))
    in_swing = excerpt.levels[..., _lowest(group.load)]
    rests = _can_rest(excerpt) & ((in_swing < _RESTING).mean(axis=2) > 0.8)
    ends = np.where(rests[end] | ~rests[1 - end], end, 1 - end)
    levels, cells = excerpt.levels[ends, everything], rests.any(axis=0)
    cells &= levels[:, group.load < _RESTING].mean(axis=1) < _RESTING + _STILL
    if not cells.any():
        return None
    if excerpt.signed[cells].mean() <= 0.5:
        cells &= ~excerpt.signed  # a gyroscope may be level in mid-swing
    # Few are wired the other way round, and those have the others' gain.
    cells &= (ends == end) | (np.abs(np.log(excerpt.spans / np.median(excerpt.spans[cells]) + 1e-30)) < np.log(5))
    leaping = _leaping(levels, cells, group.load)
    cells &= ~leaping
    if (graded := cells & (excerpt.distinct > _MOST_LABELS)).any():
        cells = graded  # the others are labels, such as the gait phase
    if not cells.any():
        return None

    families = np.array([family_of(name) or "" for name in names])
    cells, foreign = _with_faulty_cells(excerpt, levels, cells, leaping, families)
    found = np.flatnonzero(cells)
    total = _find_total(levels[found], excerpt.spans[found], [names[i] for i in found.tolist()])
    columns = found[_in_one_unit(excerpt.spans[found], families[found]) if total is None else [total]].tolist()

    rival = _best_group(excerpt, excerpt.moving & ~cells & ~leaping & (excerpt.distinct > _MOST_LABELS), one_foot=True)
    return Force(
        columns,
        [i for i in columns if ends[i] != end] if len(columns) > 1 else [],
        np.flatnonzero(cells).tolist(),
        np.flatnonzero(foreign).tolist(),
        rival.columns.tolist() if rival and rival.score >= _RIVAL_SHARE * group.score else [],
    )


def find_feet(excerpt: Excerpt, names: Sequence[str]) -> list[list[int]]:
    """The force of each foot that is there, where no name gives a side: of none, one, or two that take turns."""
    first = _best_group(excerpt, excerpt.moving)
    if first is None:
        return []
    others = excerpt.moving.copy()
    others[first.columns] = False
    second = _best_group(excerpt, others)
    if second is None or second.score < _OTHER_FOOT_SHARE * first.score or _alike(first.load, second.load) > -0.3:
        halves = [excerpt.moving]
    else:
        halves = _halves(excerpt, first, second)
    forces = (find_force(replace(excerpt, moving=half), names) for half in halves)
    return sorted(force.columns for force in forces if force)


def _halves(excerpt: Excerpt, first: _Group, second: _Group) -> list[Mask]:
    """Each foot's columns. A heel rests in much of the other foot's swing, so the file's order is tried too."""
    levels, lead, places = excerpt.levels[first.ends[0]], first.load - second.load, np.arange(len(excerpt.spans))
    cells = np.isin(places, [*first.columns, *second.columns])

    def shorter_swing(half: Mask) -> float:
        loads = np.stack([cells & half, cells & ~half]).astype(np.float32) @ levels
        return float((loads < _STILL * loads.max(axis=1, keepdims=True)).mean(axis=1).min())

    cuts = np.flatnonzero(cells)[1:]
    cuts = cuts[np.argsort(np.abs(np.arange(len(cuts)) - len(cuts) / 2))[:_PROBES]]
    half = max([levels @ (lead - lead.mean()) > 0, places % 2 == 0, *(places < cut for cut in cuts)], key=shorter_swing)
    return [excerpt.moving & half, excerpt.moving & ~half]


def _can_rest(excerpt: Excerpt) -> Mask:
    """(2 ends, columns)."""
    still, low, under_half = ((excerpt.levels < level).mean(axis=2) for level in (_STILL, 0.25, 0.6))
    # A resistor may be restless in swing, but crosses the middle of its range quickly. A sine spends 23% there.
    resting: Mask = excerpt.moving & ((still > _LEAST_STILL_SHARE) | ((low > 0.3) & (under_half - low < 0.12)))
    return resting


def _best_group(excerpt: Excerpt, among: Mask, *, mixed: bool = False, one_foot: bool = False) -> _Group | None:
    """Takes moments all over the excerpt for mid-swing in turn, and keeps the one that explains the most columns."""
    can_rest = _can_rest(excerpt) & among
    moments = np.linspace(0, excerpt.levels.shape[2] - 1, _PROBES).astype(np.intp)
    # Uneven spacing keeps the moments from falling in step with the strides.
    moments = (moments + np.arange(_PROBES) ** 2) % excerpt.levels.shape[2]
    at_rest = np.moveaxis(excerpt.levels[..., moments] < _RESTING, 2, 0) & can_rest
    kinds = [(True, False), (False, True), *[(True, True)] * mixed]
    guesses = {guess.tobytes(): guess for kind in kinds for guess in at_rest & np.array(kind)[:, None]}
    # An IMU's channels have no end to rest at, and are quiet while the foot is flat.
    imu = excerpt.levels[0, excerpt.moving & ~_can_rest(excerpt).any(axis=0)]
    unrest = np.abs(np.diff(imu, prepend=imu[:, :1])) if len(imu) >= _IMU_AXES and one_foot else None
    groups = (_group(excerpt, guess, unrest) for guess in guesses.values())
    return max(filter(None, groups), key=lambda group: group.score, default=None)


def _group(excerpt: Excerpt, guess: Mask, unrest: Floats | None) -> _Group | None:
    ends, columns = np.nonzero(guess)
    if len(columns) == 0:
        return None
    levels = excerpt.levels[ends, columns]
    swing = _lowest(levels.sum(axis=0))
    together = (levels[:, swing] < _RESTING).mean(axis=1) > 0.8
    if not together.any():
        return None
    ends, columns, load = ends[together], columns[together], levels[together].sum(axis=0)
    load /= max(np.quantile(load, 0.95), 1e-6)
    unloaded = load < _RESTING
    share, swings = float(unloaded.mean()), np.count_nonzero(np.diff(runs(unloaded)) > 2)
    if not _SWING_SHARE_RANGE[0] < share < _SWING_SHARE_RANGE[1] or swings < excerpt.blocks:
        return None
    score = (len(columns) - 0.5 * excerpt.signed[columns].sum()) * (
        1 - 2.5 * max(abs(share - _USUAL_SWING_SHARE) - 0.08, 0)
    )
    score *= 1 if not ends.any() else 0.8 if ends.all() else 0.7
    if unrest is not None and np.median(unrest[:, swing].mean(axis=1) / unrest.mean(axis=1)) < 0.5:
        score *= 0.2
    return _Group(columns, ends, load, float(score))


def _lowest(load: Floats) -> Mask:
    """The depth of the swings."""
    lowest: Mask = load <= np.partition(load, len(load) // 5)[len(load) // 5]
    return lowest


def _leaping(levels: Floats, cells: Mask, load: Floats) -> Mask:
    """Those that are up for the whole stance, and leave or reach their rest in one leap while the others take time."""
    leaps, whole_stance = np.zeros(len(levels)), np.zeros(len(levels), dtype=bool)
    for i in np.flatnonzero(cells):
        up = levels[i] > _STILL
        starts, stops = runs(up).T
        lasting = stops - starts > 2
        if lasting.any():
            # A force is caught anywhere on its slope, so its lower leaps are small. Heels land hard.
            first, last = np.quantile(levels[i, np.stack([starts, stops - 1])[:, lasting]], 0.3, axis=1)
            leaps[i], whole_stance[i] = max(first / 1.4, last), up[load > 2 * _RESTING].mean() > 0.75
    leaping: Mask = whole_stance & (leaps > max(0.35, 1.8 * np.quantile(leaps[cells], 0.3, method="lower")))
    return leaping


def _with_faulty_cells(
    excerpt: Excerpt, levels: Floats, cells: Mask, leaping: Mask, families: NDArray[np.str_]
) -> tuple[Mask, Mask]:
    """The cells with the rest of their numbered family, and the columns that are clearly none.

    A cell under a tight lace is loaded in swing, a faint one is mostly noise, and one with a threshold leaps.
    """
    restless = excerpt.moving & ~cells & ((levels < _RESTING).mean(axis=1) < _LEAST_STILL_SHARE)

    def not_by_chance(odd: Mask) -> Mask:
        """A centre of pressure has two columns, and an IMU at least three."""
        many = np.count_nonzero(odd & leaping) > 1 or np.count_nonzero(odd) >= _IMU_AXES
        return np.asarray(odd & (excerpt.signed | many))

    odd, places = leaping | restless, np.arange(len(cells))
    foreign = not_by_chance(odd)
    for family in set(families[cells]) - {""}:
        members = (families == family) & excerpt.moving
        if cells[members].mean() > 0.5:
            sure = np.flatnonzero(members & cells)
            # Other channels may be numbered on from the cells, but not among them.
            outer = members & ((places < sure[0]) | (places > sure[-1]) | excerpt.signed)
            cells = cells | (members & ~not_by_chance(odd & outer) & (excerpt.spans <= 2 * excerpt.spans[sure].max()))
            foreign |= odd & ~members
    return cells, foreign & ~cells


def _find_total(levels: Floats, spans: Floats, names: Sequence[str]) -> int | None:
    """A cell taken for the total would lose the rest of the foot, so a total must leave no doubt."""
    forces, families = levels * spans[:, None], [family_of(name) for name in names]
    whole, evenly = forces.sum(axis=0), levels.sum(axis=0)
    for at in sorted(range(len(names)), key=lambda at: (not says_total(names[at]), -spans[at])):
        rest = whole - forces[at]
        alike = max(_alike(forces[at], rest), _alike(forces[at], evenly - levels[at]))
        size = forces[at].std() / max(rest.std(), 1e-30)
        # The cells' sum, or the force in a unit of its own, or their mean.
        adds_up = len(names) > 2 and ((alike > 0.98 and size > 0.9) or (alike > 0.8 and size > 3))
        apart = len(names) > 3 and any(families) and (families[at] is None or families.count(families[at]) == 1)
        if adds_up or (apart and alike > 0.99) or (says_total(names[at]) and alike > 0.7):
            return at
    return None


def _in_one_unit(spans: Floats, families: NDArray[np.str_]) -> Mask:
    """A foot's cells share a unit, so that a column of another size is something else."""
    kinds, counts = np.unique(families[families != ""], return_counts=True)
    if counts.max(initial=0) >= max(4, len(spans) / 2):
        own = families == kinds[counts.argmax()]
        return np.asarray(own | ((spans > np.median(spans[own]) / 4) & (spans < 2.5 * spans[own].max())))
    usual = spans <= 10 * np.sort(spans)[-2 if len(spans) > 2 else -1]
    return np.asarray(usual & (spans > spans[usual].max() / 200))


def _alike(first: Floats, second: Floats) -> float:
    """Their correlation; 0 if one is constant."""
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / max(np.linalg.norm(first) * np.linalg.norm(second), 1e-30))
