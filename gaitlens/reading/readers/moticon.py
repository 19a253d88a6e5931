"""Moticon OpenGo text exports: each insole's total force, or else the sum of its pressure cells."""

import re
from collections.abc import Sequence

from gaitlens.reading.clocks import Track
from gaitlens.reading.options import ReadOptions
from gaitlens.reading.readers.feet import BOTH, read_columns
from gaitlens.reading.recording import FEET
from gaitlens.reading.tables import Table
from gaitlens.reading.tables.columns import find_time
from gaitlens.reading.tables.table import bare_name

_CHANNEL = re.compile(r"(left|right) (total force ?\[N\]|pressure \d+ ?\[N/cm)", re.IGNORECASE)


def recognises(table: Table) -> bool:
    return bool(_names(table))


def read_feet(table: Table, options: ReadOptions, wanted: Sequence[int] = BOTH) -> list[Track]:
    names = _names(table)
    feet = [
        [i for i, name in enumerate(names) if name == f"{foot}totalforce"]
        or [i for i, name in enumerate(names) if name.startswith(f"{foot}pressure")]
        for foot in FEET
    ]
    return read_columns(table, find_time(table, names, options), feet, options, wanted, add_up=True)


def _names(table: Table) -> list[str]:
    """The last header row that names its channels. A row of units may follow it."""
    row = next((row for row in reversed(table.header) if any(map(_CHANNEL.match, row))), [])
    return [bare_name(name) for name in row]
