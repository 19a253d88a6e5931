"""A file's bytes -> a Recording. The format is chosen by content, never by name."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from typing import Protocol

from gaitlens.errors import RefusalError
from gaitlens.reading.options import ReadOptions
from gaitlens.reading.readers import loadsol, moticon, pedar, plain
from gaitlens.reading.recording import SENSORS_PER_FOOT, SIMULATED_MARK, Recording, Remark, assemble
from gaitlens.reading.resampling import Track
from gaitlens.reading.tables import Table, open_table
from gaitlens.reading.tables.unpack import load

Source = bytes | str | os.PathLike[str]


class Reader(Protocol):
    """A module that knows one vendor's export."""

    def recognises(self, table: Table) -> bool: ...

    def read_feet(self, table: Table, options: ReadOptions) -> list[Track]:
        """The left foot's track, then the right's."""


VENDORS: dict[str, Reader] = {"moticon": moticon, "loadsol": loadsol, "pedar": pedar}


def read(source: Source, options: ReadOptions | None = None) -> Recording:
    """Read a path or a file's bytes. Raises RefusalError if it cannot be read for certain."""
    options = options or ReadOptions()
    content = load(source)
    table = open_table(content, options)
    columns_given = options.left_column is not None or options.right_column is not None
    name = next((name for name, reader in VENDORS.items() if not columns_given and reader.recognises(table)), None)
    feet = VENDORS[name].read_feet(table, options) if name else plain.read_feet(table, options)
    name = name or ("physionet" if len(feet[0].values) == SENSORS_PER_FOOT else "table")
    remarks: tuple[Remark, ...] = ()
    if any(SIMULATED_MARK in " ".join(row) for row in table.header):
        remarks = (Remark("simulated", "This walk is simulated from group averages. It is no person's recording."),)
    return assemble(feet, name, hashlib.sha256(content).hexdigest(), remarks)


def read_walks(sources: Iterable[Source | Recording], options: ReadOptions | None) -> Iterator[Recording]:
    """One at a time, with each refusal saying which walk it is about."""
    for number, source in enumerate(sources, 1):
        try:
            yield source if isinstance(source, Recording) else read(source, options)
        except RefusalError as refusal:
            raise refusal.about(f"Walk {number}") from None
