"""A file of rows with named columns, of numbers and text: CSV or TSV, xlsx, Parquet, JSON or JSON lines."""

import csv
import io
import json
from array import array
from collections.abc import Collection, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from gaitlens.errors import RefusalError
from gaitlens.reading.containers.cells import find_decimal, kind_of, to_number
from gaitlens.reading.containers.dialect import decode, to_ascii_compatible
from gaitlens.reading.containers.unpack import unpack

# For each column to read: None for numbers, or else its known categories, which may be none.
Wanted = Mapping[str, Collection[Any] | None]
_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 50
_DECIMAL_PROBES = 2000


def read_rows(path: Path, wanted: Wanted, decimal: str | None = None, sheet: int | None = None) -> Any:
    """The wanted columns as a dict of arrays, or JSON's own list of rows."""
    try:
        content = unpack(path.read_bytes())
    except OSError as error:
        raise RefusalError("unreadable_file", f"{path} cannot be opened: {error.strerror}.", 400) from None
    if content.startswith(b"PAR1"):
        return _from_parquet(content, wanted)
    if content.startswith(b"PK"):
        from gaitlens.reading.containers.workbook import sheet_as_text  # openpyxl is slow to import

        return _from_text(sheet_as_text(content, sheet), wanted, decimal, quoting=csv.QUOTE_NONE)
    content = to_ascii_compatible(content, "file of rows")
    if content[:100].translate(None, b" \t\r\n").startswith((b"{", b"[{", b"[]")):
        return _from_json(decode(content))
    return _from_text(content, wanted, decimal)


def _from_parquet(content: bytes, wanted: Wanted) -> dict[str, np.ndarray]:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        _require_columns(file.schema_arrow.names, wanted)
        table = file.read(list(wanted), use_threads=False)
    except (pa.ArrowException, OSError):
        raise RefusalError("truncated", "The Parquet file is cut short or damaged. Write it again.", 400) from None
    return {
        name: column.to_numpy() if pa.types.is_floating(column.type) else np.fromiter(column.to_pylist(), object)
        for name in wanted
        for column in [table[name]]
    }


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


def _from_text(content: bytes, wanted: Wanted, decimal: str | None, **dialect: Any) -> dict[str, np.ndarray]:
    encoding = _encoding(content)

    def records(delimiter: str) -> Iterator[tuple[int, list[str]]]:
        text = io.TextIOWrapper(io.BytesIO(content), encoding, errors="replace", newline="")
        reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, **dialect)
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
            column.append(row[places[name]])
        count += 1
    columns = dict(zip(numeric, np.frombuffer(numbers).reshape(count, len(numeric)).T, strict=True))
    return columns | {name: _categories(column, wanted[name] or (), decimal) for name, column in texts.items()}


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
