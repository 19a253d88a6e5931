"""An xlsx sheet -> tab-separated text, so that a workbook is read exactly as its CSV would be."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

import openpyxl

from gaitlens.errors import RefusalError
from gaitlens.reading.containers.grid import MOST_COLUMNS
from gaitlens.reading.containers.unpack import MOST_UNPACKED_BYTES, too_large

_EXCEL_ROWS = 2**20
# Everything but the sheets is loaded whole, at many times its size.
_MOST_LOADED_BYTES = 32 * 2**20
_LEAST_DATA_ROWS = 50


def sheet_as_text(content: bytes, sheet: int | None) -> bytes:
    try:
        _check_size(content)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl's warnings can quote cells
            sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
            text = io.BytesIO()
            for row in _rows(_choose(sheets, sheet)):
                cells = ("" if cell is None else " ".join(str(cell)[:200].split()) for cell in row)
                text.write("\t".join(cells).encode() + b"\n")
                if text.tell() > MOST_UNPACKED_BYTES:
                    raise too_large()
            return text.getvalue()
    except RefusalError:
        raise
    except Exception:  # openpyxl reports damage as whatever error its parser first meets
        raise RefusalError("truncated", "The workbook is cut short or damaged. Save it again.", 400) from None


def _check_size(content: bytes) -> None:
    # zipfile never unpacks more than a part declares, so the declared sizes can be trusted.
    parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
    loaded = sum(part.file_size for part in parts if not part.filename.startswith(("xl/worksheets/", "xl/media/")))
    if sum(part.file_size for part in parts) > MOST_UNPACKED_BYTES:
        raise too_large()
    if not any(part.filename.startswith("xl/") for part in parts):
        message = "This is a zip archive but no xlsx workbook. Unpack it, or give it to `gaitlens batch`."
        raise RefusalError("unknown_format", message, 415)
    if loaded > _MOST_LOADED_BYTES:
        raise RefusalError("too_large", "The workbook holds over 32 MB of text or styles. Save the sheet as CSV.", 413)


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # the stored size is often wrong
    return (row[:MOST_COLUMNS] for row in islice(sheet.iter_rows(values_only=True), _EXCEL_ROWS))


def _choose(sheets: list[Any], number: int | None) -> Any:
    if number is not None:
        if not 1 <= number <= len(sheets):
            raise RefusalError("bad_option", f"--sheet must be from 1 to {len(sheets)} for this workbook.")
        return sheets[number - 1]
    if len(sheets) == 1:
        return sheets[0]
    filled = [
        number
        for number, sheet in enumerate(sheets, 1)
        if sum(any(cell is not None for cell in row) for row in islice(_rows(sheet), 500)) >= _LEAST_DATA_ROWS
    ]
    if len(filled) == 1:
        return sheets[filled[0] - 1]
    if not filled:
        message = "No sheet is long enough to hold a recording. If this is a report, send the raw export instead."
        raise RefusalError("unknown_format", message, 415)
    raise RefusalError(
        "ambiguous_sheet",
        f"Sheets {', '.join(map(str, filled))} all hold tables. Choose the one with the walk's samples with --sheet. "
        "If this is a report rather than a recording, send the raw export instead.",
    )
