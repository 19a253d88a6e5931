"""The contract between a container (text, workbook, Parquet) and a reader."""

import re
from collections.abc import Sequence
from typing import Protocol

from gaitlens.arrays import Floats

MOST_COLUMNS = 1024
MOST_ROWS = 7_300_000  # an hour at 2,000 Hz


class Grid(Protocol):
    """`header` is the rows above the data, each padded to `width`. It may hold names: never quote it."""

    header: list[list[str]]
    width: int
    # Columns that hold numbers or clock times, and among them the clock times, which `read` gives in seconds.
    numeric: list[int]
    clocks: list[int]

    def read(self, columns: Sequence[int]) -> Floats:
        """(columns, rows), NaN where a value is missing. Wholly empty rows are left out."""


def bare_name(name: str) -> str:
    """A column's name without case, punctuation or a unit in brackets."""
    return re.sub(r"\[[^\[\]]*\]|\([^()]*\)|[\W_]", "", name[:200].casefold())
