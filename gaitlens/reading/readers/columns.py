"""Finding a grid's columns by name, and reading its time column."""

import re

import numpy as np

from gaitlens.arrays import Floats
from gaitlens.errors import RefusalError
from gaitlens.reading.containers.grid import Grid, bare_name
from gaitlens.reading.mending.clocks import clock_from_rate
from gaitlens.reading.mending.stamps import rough_step
from gaitlens.reading.options import ReadOptions

_UNITS = {
    "s": (1.0, "s|secs?|seconds?"),
    "ms": (1e-3, "ms|msecs?|millis|milliseconds?"),
    "us": (1e-6, "us|\u03bcs|usecs?|micros|microseconds?"),
    "ns": (1e-9, "ns|nanos|nanoseconds?"),
}
_ANY_UNIT = "|".join(pattern for _, pattern in _UNITS.values())
_TIME = re.compile(
    rf"(?:elapsed|date|unix|epoch)?(?:timestamp|time|t|zeit|temps|tiempo|elapsed|{_ANY_UNIT})(?:in)?(?:{_ANY_UNIT})?"
)
_TYPICAL_STEP_S = 0.003


def find_named(grid: Grid, name: str, option: str) -> int:
    """The column that a user named or numbered."""
    for key in (lambda text: text.strip().casefold(), bare_name):
        for row in reversed(grid.header):
            found = [i for i, cell in enumerate(row) if key(cell) == key(name) and key(name) and not cell.isdigit()]
            if len(found) == 1:
                return found[0]
    if re.fullmatch(r"\s*[0-9]{1,4}\s*", name) and 1 <= int(name) <= grid.width:
        return int(name) - 1
    raise RefusalError(
        "unknown_columns",
        f"{option} does not name exactly one column. Give its name, or a number from 1 to {grid.width}.",
    )


def find_time(grid: Grid, names: list[str], options: ReadOptions) -> int | None:
    if options.time_column is not None:
        return find_named(grid, options.time_column, "--time-column")
    named = [i for i in grid.numeric if _TIME.fullmatch(bare_name(names[i]))]
    # Exports often stamp each row to the whole second beside a finer column of their own.
    found = [i for i in named if i not in grid.clocks] or named or grid.clocks
    if len(found) > 1:
        numbers = " and ".join(str(i + 1) for i in found[:2])
        raise RefusalError("ambiguous_columns", f"Columns {numbers} both look like time. Choose with --time-column.")
    return found[0] if found else None


def counts_rows(values: Floats) -> bool:
    return len(values) > 2 and bool((np.diff(values[:100].clip(-1e30, 1e30)) == 1).all())


def read_timed(grid: Grid, time: int | None, columns: list[int], options: ReadOptions) -> tuple[Floats, Floats]:
    """The times in seconds (samples,) and the columns' values (columns, samples)."""
    if time is None:
        values = grid.read(columns)
        return clock_from_rate(None, options.sample_rate_hz, values.shape[1]), values
    read = grid.read([time, *columns])
    return to_seconds(grid, time, read[0], options), read[1:]


def to_seconds(grid: Grid, column: int, time: Floats, options: ReadOptions) -> Floats:
    time = np.where(np.abs(time) < 1e30, time, np.nan)
    unit = "s" if column in grid.clocks else options.time_unit or _stated_unit(grid, column)
    if unit is None and counts_rows(time):
        if options.sample_rate_hz is None:
            raise RefusalError(
                "missing_sample_rate",
                f"Column {column + 1} rises by 1 a row, so it may count samples or milliseconds. "
                "Give the rate with --sample-rate, or say --time-unit ms.",
            )
        return time * float(clock_from_rate(None, options.sample_rate_hz, 2)[1])
    if unit is None:
        unit = _likeliest_unit(time[np.isfinite(time)])
    return clock_from_rate(time * _UNITS[unit][0], options.sample_rate_hz, len(time))


def _likeliest_unit(time: Floats) -> str:
    """Usable rates span less than a factor of 1,000, so only one unit can fit."""
    step, units = rough_step(time) or _TYPICAL_STEP_S, list(_UNITS)
    unit = min(units, key=lambda name: abs(np.log(step) + np.log(_UNITS[name][0] / _TYPICAL_STEP_S)))
    # A slow logger's walk would be a force plate's split second.
    step_s = step * _UNITS[unit][0]
    return units[max(units.index(unit) - 1, 0)] if step_s < 1e-3 and step_s * len(time) < 1 else unit


def _stated_unit(grid: Grid, column: int) -> str | None:
    for row in grid.header[:-3:-1]:
        words = re.findall(r"[^\W\d_]+", row[column][:200].casefold())
        if words and (len(words) == 1 or _TIME.fullmatch(bare_name(row[column]))):
            for unit, (_, pattern) in _UNITS.items():
                if re.fullmatch(pattern, words[-1]):
                    return unit
    return None
