"""A path or bytes -> its signals as a `Table`, whatever holds them."""

import os
from dataclasses import dataclass
from pathlib import Path

from gaitlens.reading.options import ReadOptions
from gaitlens.reading.readers import records, wfdb
from gaitlens.reading.tables import Table, open_table
from gaitlens.reading.tables.unpack import load, unpack

Source = bytes | str | os.PathLike[str]


@dataclass(frozen=True)
class Opened:
    table: Table
    content: bytes  # what the recording's digest is taken of
    format: str = "table"


def open_source(source: Source, options: ReadOptions) -> Opened:
    sent = load(source)
    content = unpack(sent)
    if content.startswith(b"PK") and (record := records.open_zipped(content)):
        return Opened(record, sent, "wfdb")
    if wfdb.is_header(content):
        path = Path(source) if isinstance(source, str | os.PathLike) else None
        return Opened(*records.open_beside(content, path), "wfdb")
    return Opened(open_table(content, options), sent)
