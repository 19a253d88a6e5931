"""A path or bytes -> its signals as a `Table`, whatever holds them."""

import os
from dataclasses import dataclass
from pathlib import Path

from gaitlens.arrays import Floats
from gaitlens.reading.options import ReadOptions
from gaitlens.reading.readers import c3d_files, plate_tables, records, wfdb
from gaitlens.reading.readers.plates import Laboratory, Plate
from gaitlens.reading.tables import Table, open_table
from gaitlens.reading.tables.unpack import load, unpack

Source = bytes | str | os.PathLike[str]


@dataclass(frozen=True)
class Opened:
    table: Table
    content: bytes  # what the recording's digest is taken of
    format: str = "table"
    capture: c3d_files.Capture | None = None

    def plates(self, options: ReadOptions) -> tuple[Floats, list[Plate], Laboratory | None] | None:
        """The times, the force plates and what else is known of their place; None if there are no plates."""
        if self.capture and self.capture.plates:
            return self.table.read(self.table.clocks)[0], self.capture.plates, self.capture.laboratory
        if plate_tables.recognises(self.table):
            return *plate_tables.read_plates(self.table, options), None
        return None


def open_source(source: Source, options: ReadOptions) -> Opened:
    sent = load(source)
    content = unpack(sent)
    if content.startswith(b"PK") and (record := records.open_zipped(content)):
        return Opened(record, sent, "wfdb")
    if c3d_files.is_c3d(content):
        capture = c3d_files.open_capture(content)
        return Opened(capture.table, sent, "c3d", capture)
    if wfdb.is_header(content):
        path = Path(source) if isinstance(source, str | os.PathLike) else None
        return Opened(*records.open_beside(content, path), "wfdb")
    return Opened(open_table(content, options), sent)
