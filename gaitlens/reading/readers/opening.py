"""A path or bytes -> its signals as a `Grid`, whatever holds them."""

import os
from dataclasses import dataclass
from pathlib import Path

from gaitlens.arrays import Floats
from gaitlens.reading.containers import Grid, open_grid
from gaitlens.reading.containers.unpack import load, unpack
from gaitlens.reading.options import ReadOptions
from gaitlens.reading.readers import c3d_files, plate_exports, wfdb, wfdb_files
from gaitlens.reading.readers.plates import Laboratory, Plate

Source = bytes | str | os.PathLike[str]


@dataclass(frozen=True)
class Opened:
    grid: Grid
    content: bytes  # what the recording's digest is taken of
    format: str = "table"
    capture: c3d_files.Capture | None = None

    def plates(self, options: ReadOptions) -> tuple[Floats, list[Plate], Laboratory | None] | None:
        """The times, the force plates and what else is known of their place; None if there are no plates."""
        if self.capture and self.capture.plates:
            return self.grid.read(self.grid.clocks)[0], self.capture.plates, self.capture.laboratory
        if plate_exports.recognises(self.grid):
            return *plate_exports.read_plates(self.grid, options), None
        return None


def open_source(source: Source, options: ReadOptions) -> Opened:
    sent = load(source)
    content = unpack(sent)
    if content.startswith(b"PK") and (record := wfdb_files.open_zipped(content)):
        return Opened(record, sent, "wfdb")
    if c3d_files.is_c3d(content):
        capture = c3d_files.open_capture(content)
        return Opened(capture.grid, sent, "c3d", capture)
    if wfdb.is_header(content):
        path = Path(source) if isinstance(source, str | os.PathLike) else None
        return Opened(*wfdb_files.open_beside(content, path), "wfdb")
    return Opened(open_grid(content, options), sent)
