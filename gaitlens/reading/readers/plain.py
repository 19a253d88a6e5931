"""The PhysioNet format, and any other table of its 16 sensors or of one force a foot."""

import re

import numpy as np

from gaitlens.arrays import Floats
from gaitlens.errors import RefusalError
from gaitlens.reading.containers import Grid
from gaitlens.reading.containers.cells import kind_of
from gaitlens.reading.containers.grid import bare_name
from gaitlens.reading.mending.clocks import Track, clock_from_rate
from gaitlens.reading.options import ReadOptions
from gaitlens.reading.readers.columns import counts_rows, find_named, find_time, to_seconds
from gaitlens.reading.readers.feet import ONE_FOOT_CURE, read_columns
from gaitlens.reading.recording import SENSORS_PER_FOOT

FILLER = (
    "(?:total|tot|sum|vertical|force|kraft|v?grf|fz|foot|insole|load|pressure|sensor|channel|ch|raw|adc|counts"
    "|newtons?|kgf?|kpa|lbf?|bw|n|s|f){0,5}"
)
_SIDES = ("left|links|gauche|izquierd[ao]|lt|l", "right|rechts|droite?|derech[ao]|rt|r")
_FORCE = [re.compile(rf"{FILLER}(\d\d?)?(?:{side}){FILLER}(\d\d?)?{FILLER}") for side in _SIDES]
_LONE = re.compile(rf"{FILLER}(?:force|kraft|grf|fz){FILLER}")
_SENSORS = 2 * SENSORS_PER_FOOT
_NAME_THEM = "Name them with --left-column and --right-column (and --time-column), by name or by number."


def read_feet(grid: Grid, options: ReadOptions) -> list[Track]:
    if options.left_column is not None or options.right_column is not None:
        return _read_as_told(grid, options)
    for names in reversed(grid.header):
        feet = _feet_by_name(names)
        if feet:
            return read_columns(grid, find_time(grid, names, options), feet, options, add_up=False)
    try:
        return _read_by_position(grid, options)
    except RefusalError as refusal:
        forces = [name for name in map(bare_name, grid.header[-1] if grid.header else []) if _LONE.fullmatch(name)]
        raise (_one_foot() if refusal.code == "unknown_columns" and len(forces) == 1 else refusal) from None


def force_channel(name: str) -> tuple[int, int | None] | None:
    """A force's foot (0 is left) and sensor number, if any, from a name such as 'L3' or 'Right force [N]'."""
    for foot, pattern in enumerate(_FORCE):
        if match := pattern.fullmatch(bare_name(name)):
            return foot, int(number) if (number := match[1] or match[2]) else None
    return None


def _read_as_told(grid: Grid, options: ReadOptions) -> list[Track]:
    if options.left_column is None or options.right_column is None:
        raise RefusalError("bad_option", "Give both --left-column and --right-column, or neither.")
    left, right = (
        [find_named(grid, name, option) for name in given.split(",")]
        for given, option in ((options.left_column, "--left-column"), (options.right_column, "--right-column"))
    )
    found = (find_time(grid, names, options) for names in reversed([[""] * grid.width, *grid.header[-2:]]))
    time = next((column for column in found if column is not None), None)
    sensors = len(left) == len(right) == SENSORS_PER_FOOT
    return read_columns(grid, time, [left, right], options, add_up=not sensors)


def _feet_by_name(names: list[str]) -> list[list[int]] | None:
    """Each foot's eight sensors if all are there, or else its total."""
    sensors, totals = [], []
    channels = [force_channel(name) for name in names]
    for foot in (0, 1):
        found = {i: channel[1] for i, channel in enumerate(channels) if channel and channel[0] == foot}
        numbered = sorted((number, i) for i, number in found.items() if number is not None)
        whole = [number for number, _ in numbered] in (list(range(1, 9)), list(range(8)))
        sensors.append([i for _, i in numbered] if whole else [])
        totals.append([i for i, number in found.items() if number is None])
    if all(sensors):
        return sensors
    if max(map(len, totals)) > 1:
        raise RefusalError("ambiguous_columns", f"More than one column could be the same foot's force. {_NAME_THEM}")
    if any(sensors) and not any(totals):
        return sensors
    # A lone match is more likely a word of the title than a header with one foot.
    return totals if all(totals) or (any(totals) and sum(map(bool, names)) > 1) else None


def _read_by_position(grid: Grid, options: ReadOptions) -> list[Track]:
    columns = list(grid.numeric)
    if len(columns) == 1:
        raise _one_foot()
    if not 2 <= len(columns) <= _SENSORS + 4:
        raise _unknown(len(columns))
    values = grid.read(columns)
    if options.time_column is not None:
        at = find_named(grid, options.time_column, "--time-column")
        if at not in columns:
            raise RefusalError("unknown_columns", "--time-column names a column without times. Check its number.")
        values = values[np.argsort([column != at for column in columns], kind="stable")]
        columns.sort(key=lambda column: column != at)
    elif len(columns) > 2 and counts_rows(values[0]) and rises(values[1]):
        columns, values = columns[1:], values[1:]  # an index before the time
    if _holds_one_foot(values):
        raise _one_foot()
    timed = len(columns) % 2 == 1
    forces = values[timed:]
    # Beside a stated rate the times may be broken, as long as they cannot be a force.
    overridden = timed and options.sample_rate_hz is not None and (len(forces) > _SENSORS or np.ptp(values[0]) == 0)
    if len(forces) not in (2, _SENSORS, _SENSORS + 2) or (timed != rises(values[0]) and not overridden):
        raise _unknown(len(columns))
    if not (_totals_agree(forces) if len(forces) > _SENSORS else _unnamed(grid, columns[timed:])):
        raise _unknown(len(columns))
    if timed:
        return _tracks(to_seconds(grid, columns[0], values[0], options), forces)
    return _tracks(clock_from_rate(None, options.sample_rate_hz, len(values[0])), forces)


def _tracks(time_s: Floats, forces: Floats) -> list[Track]:
    each = 1 if len(forces) == 2 else SENSORS_PER_FOOT
    return [Track(time_s, forces[first : first + each]) for first in (0, each)]


def rises(values: Floats) -> bool:
    known = values[np.isfinite(values)]
    if len(known) < 2:
        return True
    # Times may be stray, wrap around or jitter, but a force rises in under half of its samples.
    never_falls = known.max() > known[:4].min() and np.mean(known[1:] >= known[:-1]) > 0.99
    return bool(never_falls or np.mean(known[1:] > known[:-1]) > 0.8)


def _unnamed(grid: Grid, columns: list[int]) -> bool:
    """Whether position is all there is to go by. Names that we do not know may mean another order."""
    for row in grid.header[-2:]:
        names = [row[i] for i in columns]
        if all(kind_of(name) == "text" for name in names):
            stems = {re.sub(r"\d+", "", name) for name in names}
            numbers = [int(re.sub(r"\D", "", name, flags=re.A)[-4:] or 0) for name in names]
            if len(stems) > 1 or numbers != sorted(numbers):
                return False
    return True


def _totals_agree(forces: Floats) -> bool:
    """Whether the last two columns follow the sums of each foot's sensors, as in the PhysioNet format."""
    sample = forces[:, :: forces.shape[1] // 500 + 1]
    sample = sample[:, (np.abs(sample) < 1e100).all(axis=0)]
    if sample.size == 0:
        return True
    sums, totals = sample[:_SENSORS].reshape(2, SENSORS_PER_FOOT, -1).sum(axis=1), sample[_SENSORS:]
    # Markers of lost samples, or a turned sign, may be in the sensors alone or in the total alone.
    mostly_equal = np.mean(np.abs(np.abs(sums) - np.abs(totals)) < 0.01 * np.abs(totals), axis=1) > 0.3
    sums, totals = (each - each.mean(axis=1, keepdims=True) for each in (sums, totals))
    scale = np.linalg.norm(sums, axis=1) * np.linalg.norm(totals, axis=1)
    return bool((mostly_equal | ((sums * totals).sum(axis=1) >= 0.7 * scale)).all())


def _holds_one_foot(values: Floats) -> bool:
    """Whether these are times with one force, or one foot's sensors, which are all unloaded at once in swing."""
    if len(values) not in (2, SENSORS_PER_FOOT, SENSORS_PER_FOOT + 1, SENSORS_PER_FOOT + 2) or values.shape[1] < 50:
        return False
    timed = rises(values[0]) and np.mean(values[0, 1:] > values[0, :-1]) > 0.5
    if len(values) == 2:
        return bool(timed)
    total = np.nan_to_num(values[int(timed) :]).clip(-1e100, 1e100).sum(axis=0)
    lowest, low, highest = np.quantile(total, [0.02, 0.25, 0.98])
    return bool(low - lowest < 0.05 * (highest - lowest))


def _one_foot() -> RefusalError:
    return RefusalError("missing_foot", f"The file holds the force of one foot only. {ONE_FOOT_CURE}")


def _unknown(columns: int) -> RefusalError:
    return RefusalError(
        "unknown_columns",
        f"The {columns} columns of numbers are neither time, left and right, nor the 16 or 19 PhysioNet columns. "
        f"A report or a summary cannot be assessed; send the raw export. Are both feet's forces there? {_NAME_THEM}",
    )
