"""A file of rows with named columns, of numbers and text: CSV or TSV, xlsx, Parquet, JSON or JSON lines."""

import csv
import io
import json
import sys
from array import array
from collections.abc import Collection, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gaitlens.errors import RefusalError
from gaitlens.reading.containers.binary.unread import refuse_unread
from gaitlens.reading.containers.cells import coded, find_decimal, kind_of, to_number
from gaitlens.reading.containers.dialect import decode, to_ascii_compatible
from gaitlens.reading.containers.unpack import MOST_GROWTH, is_parquet, is_zip, room_for, unpack

# For each column to read: None for numbers, or else its known categories, which may be none.
Wanted = Mapping[str, Collection[Any] | None]
_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 50
_DECIMAL_PROBES = 2000
_JSON_CELLS = 3  # what each of its values is charged: it becomes an object, and its key another
_LONGEST_LINE = 2**22


def read_rows(path: Path, wanted: Wanted, decimal: str | None = None, sheet: int | None = None) -> Any:
    """The wanted columns as a dict of arrays, or JSON's own list of rows."""
    try:
        sent = path.read_bytes()
    except OSError as error:
        raise RefusalError("unreadable_file", f"{path} cannot be opened: {error.strerror}.", 400) from None
    # A table has no limit on its size, only on its growth.
    room_bytes, content = max(room_for(sent), MOST_GROWTH * len(sent)), unpack(sent)
    if is_parquet(content):
        return _from_parquet(content, wanted, room_bytes)
    if is_zip(content):
        from gaitlens.reading.containers.binary.workbook import sheet_as_text  # openpyxl is slow to import

        return _from_text(
            sheet_as_text(content, sheet, room_bytes), wanted, decimal, room_bytes, quoting=csv.QUOTE_NONE
        )
    refuse_unread(content)
    content = to_ascii_compatible(content, "file of rows")
    if content[:100].translate(None, b" \t\r\n").startswith((b"{", b"[{", b"[]")):
        _require_room(_JSON_CELLS * sum(map(content.count, (b",", b"[", b"{", b"\n"))), room_bytes)
        return _from_json(decode(content))
    return _from_text(content, wanted, decimal, room_bytes)


def _require_room(cells: int, room_bytes: int) -> None:
    if 8 * cells > room_bytes:
        message = "The file of rows grows to over 64 MB and 64 times its size. Split it, or give it as plain CSV."
        raise RefusalError("too_large", message, 413)


def _from_parquet(content: bytes, wanted: Wanted, room_bytes: int) -> dict[str, np.ndarray]:
    from gaitlens.reading.containers.binary.parquet_columns import ParquetColumns  # slow to import

    file = ParquetColumns(content, room_bytes)
    names = [field.name for field in file.fields]
    _require_columns(names, wanted)
    _require_room(file.rows * len(wanted), room_bytes)
    try:
        return {
            name: np.concatenate([_as_array(piece) for piece in file.pieces(names.index(name))] or [np.empty(0)])
            for name in wanted
        }
    except (pa.ArrowException, OverflowError):
        raise RefusalError("bad_value", "A Parquet column holds neither numbers nor text. Write it as one.") from None


def _as_array(piece: pa.Array) -> np.ndarray:
    if pa.types.is_floating(piece.type):
        return np.asarray(piece.to_numpy(zero_copy_only=False))
    distinct, rows = coded(piece)
    return np.fromiter(distinct, object)[rows]


def _from_json(content: str) -> list[dict[str, Any]]:
    try:
        try:
            rows = json.loads(content)
        except json.JSONDecodeError:
            rows = [json.loads(line) for line in content.split("\n") if line.strip()]
    except (ValueError, RecursionError):
        rows = None
    if isinstance(rows, dict):
        rows = rows["rows"] if isinstance(rows.get("rows"), list) else [rows]
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise RefusalError("bad_value", "Write JSON as a list of objects, or as one object a line.", 400)
    return rows


def _from_text(
    content: bytes, wanted: Wanted, decimal: str | None, room_bytes: int, **dialect: Any
) -> dict[str, np.ndarray]:
    encoding = _encoding(content)

    def records(delimiter: str) -> Iterator[tuple[int, list[str]]]:
        text = io.TextIOWrapper(io.BytesIO(content), encoding, errors="replace", newline="")
        reader = csv.reader(
            map(_whole_line, iter(lambda: text.readline(_LONGEST_LINE), "")),
            delimiter=delimiter,
            skipinitialspace=True,
            **dialect,
        )
        try:
            yield from ((reader.line_num, cells) for cells in reader if any(map(str.strip, cells)))
        except csv.Error:
            raise RefusalError("bad_value", f"A quotation mark before line {reader.line_num} is not closed.") from None

    # The header is the line that names most of the columns, whatever stands above it.
    _, delimiter, skipped, names = max(
        (
            (len(wanted.keys() & set(names)), delimiter, place + 1, names)
            for delimiter in _DELIMITERS
            for place, (_, cells) in enumerate(islice(records(delimiter), _MOST_TITLE_LINES))
            for names in [_as_wanted(cells, wanted)]
        ),
        key=lambda found: (found[0], -found[2], len(found[3])),
        default=(0, ",", 0, []),
    )
    _require_columns(names, wanted)
    places = {name: names.index(name) for name in wanted}
    numeric = {name: places[name] for name, known in wanted.items() if known is None}
    if decimal is None:
        cells = (
            row[i].strip()
            for _, row in islice(records(delimiter), skipped, None)
            for i in numeric.values()
            if i < len(row)
        )
        marked = (cell for cell in cells if ("," in cell or "." in cell) and kind_of(cell) == "number")
        decimal = find_decimal(list(islice(marked, _DECIMAL_PROBES)), delimiter)

    numbers = array("d")
    texts: dict[str, list[str]] = {name: [] for name in wanted if name not in numeric}
    count, needed = 0, max(places.values()) + 1
    for line, row in islice(records(delimiter), skipped, None):
        # A workbook leaves out the empty cells at the end of a row.
        row += [""] * (needed - len(row)) if dialect else []
        if len(row) < needed or any(map(str.strip, row[len(names) :])):
            raise RefusalError("bad_value", f"Line {line} has {len(row)} values, and the header {len(names)}. Mend it.")
        for name, place in numeric.items():
            try:
                numbers.append(to_number(row[place], decimal))
            except ValueError:
                numbers.append(_truth(row[place], f"Line {line} has no number in the column {name}."))
        for name, column in texts.items():
            column.append(sys.intern(row[places[name]]))
        count += 1
        _require_room(count * len(wanted), room_bytes)
    columns = dict(zip(numeric, np.frombuffer(numbers).reshape(count, len(numeric)).T, strict=True))
    return columns | {name: _categories(column, wanted[name] or (), decimal) for name, column in texts.items()}


def _whole_line(line: str) -> str:
    if len(line) == _LONGEST_LINE:
        raise RefusalError("too_large", "A line is over 4 MB long. Put each row on a line of its own.", 413)
    return line


def _encoding(content: bytes) -> str:
    try:
        content.isascii() or content.decode()
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _as_wanted(header: list[str], wanted: Wanted) -> list[str]:
    """The header's names, spelled as the wanted ones where only case and spacing differ."""

    def bare(name: str) -> str:
        return " ".join(name.split()).casefold()

    spellings = {bare(name): name for name in wanted if name not in header}
    return [name if name in wanted else spellings.get(bare(name), name) for name in header]


def _require_columns(names: list[str], wanted: Wanted) -> None:
    if absent := [name for name in wanted if name not in names]:
        listed = ", ".join(absent[:30])
        raise RefusalError(
            "bad_arrays", f"The file has no column {listed}. Name each in a header row, and save text as UTF-8."
        )
    if twice := [name for name in wanted if names.count(name) > 1]:
        raise RefusalError("bad_arrays", f"The file has more than one column {twice[0]}. Keep one.")


def _truth(cell: str, fault: str) -> float:
    if (word := cell.strip().lower()) not in ("true", "false"):
        raise RefusalError("bad_value", f"{fault} Mend it, or name the decimal mark with --decimal.")
    return float(word == "true")


def _categories(cells: list[str], known: Collection[Any], decimal: str) -> np.ndarray:
    """A known category wins over a mark for a missing value, since a country's code may be NA."""
    words = {each for each in known if isinstance(each, str)}
    loose = {str(each).strip(): each for each in words}
    truths = {str(each).lower(): each for each in known if isinstance(each, bool)}

    def category(cell: str) -> Any:
        bare = cell.strip()
        if cell in words or bare in loose:
            return cell if cell in words else loose[bare]
        if kind_of(bare) == "blank":
            return None
        if known and not words and kind_of(bare) == "number":
            try:
                return to_number(bare, decimal)
            except ValueError:
                return bare
        return truths.get(bare.lower(), bare)

    meanings = {cell: category(cell) for cell in set(cells)}
    return np.fromiter(map(meanings.get, cells), object, len(cells))
