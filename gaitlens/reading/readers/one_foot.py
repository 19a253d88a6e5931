"""A file with one foot's force, and two such files as one walk."""

import re

import numpy as np

from gaitlens.arrays import Floats
from gaitlens.errors import RefusalError
from gaitlens.reading.containers import Grid
from gaitlens.reading.containers.grid import bare_name
from gaitlens.reading.mending.clocks import LARGEST_VALUE, Track
from gaitlens.reading.mending.resampling import SHORTEST_RECORDING_S
from gaitlens.reading.options import ReadOptions
from gaitlens.reading.readers.columns import counts_rows, find_named, find_time
from gaitlens.reading.readers.feet import files_swapped, read_columns
from gaitlens.reading.readers.plain import FILLER, force_channel, rises
from gaitlens.reading.readers.plates import Plate, walked_on
from gaitlens.reading.recording import FEET, SENSORS_PER_FOOT, Remark

_SIDELESS = re.compile(rf"(?=\D){FILLER}(\d\d?)?{FILLER}")
_MOST_APART_S = 1.0


def read_foot(grid: Grid, foot: int, options: ReadOptions) -> Track:
    rows = reversed([[""] * grid.width, *grid.header[-2:]])
    time = next((found for names in rows if (found := find_time(grid, names, options)) is not None), None)
    others = [i for i in grid.numeric if i != time]
    # Unnamed times come first, perhaps after an index.
    for column in others[: min(len(others) - 1, 2)]:
        values = grid.read([column])[0]
        if not rises(values) or values[0] == values[-1] or np.mean(values[1:] > values[:-1]) < 0.05:
            break
        others.remove(column)
        if time is None and not (counts_rows(values) and len(others) > 1 and rises(grid.read(others[:1])[0])):
            time = column
    option, given = f"--{FEET[foot]}-column", (options.left_column, options.right_column)[foot]
    if given is not None:
        columns = [find_named(grid, name, option) for name in given.split(",")]
    elif not (columns := _by_name(grid, others, foot) or _by_position(grid, others)):
        raise RefusalError("unknown_columns", f"It is not clear which columns hold the force. Name them with {option}.")
    return read_columns(grid, time, [columns] * 2, options, [foot], add_up=len(columns) != SENSORS_PER_FOOT)[0]


def read_plate(time_s: Floats, plates: list[Plate], foot: int) -> Track:
    axis, loaded = walked_on(plates)
    own = [plate for plate in loaded if plate.foot == foot] or [plate for plate in loaded if plate.foot is None]
    if not own:
        raise files_swapped(foot)
    if len(own) > 1:
        message = f"It holds {len(own)} force plates. Leave out --right-file, or name one with --{FEET[foot]}-column."
        raise RefusalError("ambiguous_columns", message)
    return Track(time_s, own[0].force[axis][None])


def pair_up(feet: list[Track], stated_rate_hz: float | None) -> tuple[list[Track], tuple[Remark, ...]]:
    """Both tracks in one layout. Their times must be from one clock."""
    if len(feet[0].values) != len(feet[1].values):
        feet = [Track(foot.time_s, foot.values.clip(-1e300, 1e300).sum(axis=0, keepdims=True)) for foot in feet]
    known = [foot.time_s[np.abs(foot.time_s) < LARGEST_VALUE] for foot in feet]
    if min(map(len, known)) < 5:
        return feet, ()
    # The middle one of five, since a stamp may be stray.
    starts_s, ends_s = (np.array([np.median(time_s[part]) for time_s in known]) for part in (np.s_[:5], np.s_[-5:]))
    if (ends_s - starts_s).min() > SHORTEST_RECORDING_S > ends_s.min() - starts_s.max():
        raise RefusalError(
            "bad_time",
            "The times of the two files do not overlap. Check that they are the same walk, and export both feet on "
            "one clock.",
        )
    if max(np.ptp(starts_s), np.ptp(ends_s)) <= _MOST_APART_S:
        counted = stated_rate_hz and all(
            np.allclose(time_s, np.arange(len(time_s)) / stated_rate_hz) for time_s in known
        )
        if not counted or len(known[0]) == len(known[1]):
            return feet, ()
        message = (
            f"The two files hold {len(known[0])} and {len(known[1])} samples, which are paired from the first on. "
            "If a row is missing before the end, the measures that compare the feet are wrong. Export the times too."
        )
        return feet, (Remark("files_differ", message),)
    message = (
        f"The two files start {np.ptp(starts_s):.1f} s apart and end {np.ptp(ends_s):.1f} s apart. Only the time that "
        "both cover is used. Unless they share a clock, the measures that compare the feet are wrong."
    )
    return feet, (Remark("files_differ", message),)


def _by_name(grid: Grid, columns: list[int], foot: int) -> list[int]:
    """Its eight sensors if all are there, or else its total, or else whatever sensors it has."""
    for names in grid.header[:-3:-1]:
        sided = {i: channel for i in columns if (channel := force_channel(names[i]))}
        found = {i: number for i, (side, number) in sided.items() if side == foot}
        if sided and not found:
            raise files_swapped(foot)
        if not found:
            matches = {i: _SIDELESS.fullmatch(bare_name(names[i])) for i in columns}
            found = {i: int(match[1]) if match[1] else None for i, match in matches.items() if match}
        numbered = [i for _, i in sorted((number, i) for i, number in found.items() if number is not None)]
        totals = [i for i, number in found.items() if number is None]
        if len(numbered) == SENSORS_PER_FOOT or (numbered and not totals):
            return numbered
        if len(totals) == 1:
            return totals
    return []


def _by_position(grid: Grid, columns: list[int]) -> list[int]:
    """One force, or eight sensors, which their total may follow."""
    if len(columns) == SENSORS_PER_FOOT + 1:
        values = np.nan_to_num(grid.read(columns)).clip(-LARGEST_VALUE, LARGEST_VALUE)
        off = np.abs(values[:-1].sum(axis=0) - values[-1])
        return columns[:-1] if np.median(off) <= 0.01 * np.abs(values[-1]).mean() else []
    return columns if len(columns) in (1, SENSORS_PER_FOOT) else []
