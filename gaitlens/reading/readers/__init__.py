"""A file's bytes -> a Recording. The format is chosen by content, never by name."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Protocol

from gaitlens.errors import RefusalError
from gaitlens.reading.devices import PHYSIONET
from gaitlens.reading.options import ReadOptions
from gaitlens.reading.readers import loadsol, moticon, one_foot, pedar, plain
from gaitlens.reading.readers.opening import Opened, Source, open_source
from gaitlens.reading.recording import (
    SENSORS_PER_FOOT,
    SIMULATED_ELSEWHERE_MARK,
    SIMULATED_MARK,
    Recording,
    Remark,
    assemble,
)
from gaitlens.reading.resampling import Track
from gaitlens.reading.tables import Table

__all__ = ["Source", "read", "read_walks"]


class Reader(Protocol):
    """A module that knows one vendor's export."""

    def recognises(self, table: Table) -> bool: ...

    def read_feet(self, table: Table, options: ReadOptions) -> list[Track]:
        """The left foot's track, then the right's."""


VENDORS: dict[str, Reader] = {"moticon": moticon, "loadsol": loadsol, "pedar": pedar}


def read(source: Source, options: ReadOptions | None = None, *, right_file: Source | None = None) -> Recording:
    """Read a path or a file's bytes. Raises RefusalError if it cannot be read for certain.

    Where each foot has a file of its own, `source` is the left foot's and `right_file` the right's.
    """
    options = options or ReadOptions()
    if right_file is None:
        files = [open_source(source, options)]
        name, feet = _read_feet(files[0], options)
    else:
        feet, files = one_foot.read_pair((source, right_file), options)
        name = files[0].format
    digest = hashlib.sha256()
    for file in files:
        digest.update(file.content)
    name = "physionet" if name == "table" and len(feet[0].values) == SENSORS_PER_FOOT else name
    recording = _with_simulated_mark(assemble(feet, name, digest.hexdigest()), files[0].table)
    return recording.select(device=options.device, from_s=options.from_s, to_s=options.to_s)


def _read_feet(file: Opened, options: ReadOptions) -> tuple[str, list[Track]]:
    table = file.table
    columns_given = options.left_column is not None or options.right_column is not None
    name = next((name for name, reader in VENDORS.items() if not columns_given and reader.recognises(table)), None)
    return (name, VENDORS[name].read_feet(table, options)) if name else (file.format, plain.read_feet(table, options))


def _with_simulated_mark(recording: Recording, table: Table) -> Recording:
    header = " ".join(" ".join(row) for row in table.header)
    if SIMULATED_MARK not in header:
        return recording
    remark = Remark("simulated", "This walk is simulated from group averages. It is no person's recording.")
    # Release 1.0 drew its samples from the PhysioNet walks, but not in that insole's steps.
    device = recording.device if SIMULATED_ELSEWHERE_MARK in header else PHYSIONET
    return replace(recording, remarks=(remark, *recording.remarks), device=device)


def read_walks(sources: Iterable[Source | Recording], options: ReadOptions | None) -> Iterator[Recording]:
    """One at a time, with each refusal saying which walk it is about."""
    for number, source in enumerate(sources, 1):
        try:
            yield source if isinstance(source, Recording) else read(source, options)
        except RefusalError as refusal:
            raise refusal.about(f"Walk {number}") from None
