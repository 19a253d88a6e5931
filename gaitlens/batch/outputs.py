"""Rows -> a result file, streamed."""

import csv
import io
import json
from collections.abc import Callable, Iterator
from itertools import islice
from typing import BinaryIO

from gaitlens.batch.scoring import COLUMNS, FORMAT_VERSION, Row

_GROUP_ROWS = 500
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
Writer = Callable[[BinaryIO, Iterator[str], bool], None]


def _write_lines(file: BinaryIO, rows: Iterator[str], details: bool) -> None:
    file.writelines(row.encode() + b"\n" for row in rows)


def _write_csv(file: BinaryIO, rows: Iterator[str], details: bool) -> None:
    text = io.TextIOWrapper(file, "utf-8", newline="")
    # Quoting all text keeps a name with a semicolon in one cell where that is the spreadsheet's separator.
    writer = csv.DictWriter(text, list(_columns(details)), quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    writer.writerows({name: _as_text(value) for name, value in _flat(row).items()} for row in rows)
    text.detach()


def _write_parquet(file: BinaryIO, rows: Iterator[str], details: bool) -> None:
    import pyarrow as pa
    from pyarrow import json as arrow_json
    from pyarrow import parquet

    types = {str: pa.string(), float: pa.float64(), int: pa.int64()}
    fields = [(name, types[kind]) for name, kind in _columns(details).items()]
    schema = pa.schema(fields, metadata={"gaitlens_format_version": str(FORMAT_VERSION)})
    with parquet.ParquetWriter(file, schema, compression="zstd") as writer:
        while group := "\n".join(json.dumps(_flat(row)) for row in islice(rows, _GROUP_ROWS)).encode():
            reading = arrow_json.ReadOptions(use_threads=False, block_size=len(group) + 1)
            writer.write_table(arrow_json.read_json(pa.BufferReader(group), reading, arrow_json.ParseOptions(schema)))


def _columns(details: bool) -> dict[str, type]:
    return COLUMNS | ({"assessment": str} if details else {})


def _flat(row: str) -> Row:
    return {name: json.dumps(value) if isinstance(value, dict) else value for name, value in json.loads(row).items()}


def _as_text(value: object) -> object:
    """A leading apostrophe stops a spreadsheet from running a file's name as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value


WRITERS: dict[str, Writer] = {
    ".parquet": _write_parquet,
    ".csv": _write_csv,
    ".jsonl": _write_lines,
    ".ndjson": _write_lines,
}
