"""A Parquet file's columns, read one at a time and in pieces.

pyarrow allocates what each page's own header asks for, whatever the footer says, and a value that is stored once can
fill every row. So the pages are measured first, and what comes out of them is counted.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa
from pyarrow import parquet

from gaitlens.errors import RefusalError
from gaitlens.reading.containers.binary.thrift import I32, I64, LIST, STRUCT, Cursor, Struct
from gaitlens.reading.containers.unpack import too_large

# The fields of parquet.thrift that say where the pages are, and how large.
_SCHEMA, _ROW_GROUPS, _CHILDREN, _CHUNKS, _ABOUT_CHUNK = (2, LIST), (4, LIST), (5, I32), (1, LIST), (3, STRUCT)
_CHUNK_BYTES, _FIRST_DATA_PAGE, _DICTIONARY_PAGE = (7, I64), (9, I64), (11, I64)
_UNPACKED_BYTES, _PACKED_BYTES, _VALUES = (2, I32), (3, I32), (1, I32)
_DICTIONARY_HEADER = (7, STRUCT)
_DATA_HEADERS = {(5, STRUCT): (2, I32), (8, STRUCT): (4, I32)}  # each version's, with the field for its encoding
_DELTA_TEXT_ENCODINGS = (6, 7)
_MOST_NESTED_FIELDS = 1000  # pyarrow follows them by recursion
_FOOTER_GROWTH = 64
_PAGE_COST_BYTES = 512  # so that millions of empty pages count too
_PIECE_ROWS = 2**16


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except RefusalError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError, AttributeError, OverflowError):
        raise RefusalError("truncated", "The Parquet file is cut short or damaged. Write it again.", 400) from None


@dataclass
class _Pages:
    unpacked_bytes: int = 0
    longest_bytes: int = 0
    delta_text: bool = False


class ParquetColumns:
    """`fields` are the plain columns. One of lists or structs is left out."""

    def __init__(self, content: bytes, room_bytes: int) -> None:
        self._content, self._room_bytes = content, room_bytes
        self._measured: dict[int, _Pages] = {}
        with _refusing_damage():
            self._footer = _footer(content, room_bytes)
            self._file = parquet.ParquetFile(pa.BufferReader(content))
            self.rows: int = self._file.metadata.num_rows
            types = {field.name: field.type for field in self._file.schema_arrow}
            self._leaves = [
                (i, leaf)
                for i, leaf in enumerate(self._file.schema)
                if leaf.path == leaf.name and not leaf.max_repetition_level
            ]
            self.fields = [pa.field(leaf.name, types[leaf.name]) for _, leaf in self._leaves]
            if self.rows < 0:
                raise ValueError("a count below zero")
            text = [i for i, leaf in self._leaves if leaf.physical_type == "BYTE_ARRAY"]
            self._coded = parquet.ParquetFile(pa.BufferReader(content), read_dictionary=text) if text else self._file

    def pieces(self, column: int, most_rows: int | None = None) -> Iterator[pa.Array]:
        """The rows of `fields[column]` in order, or its first rows. Text may come as a dictionary.

        The caller checks that it has room for `rows`.
        """
        place, leaf = self._leaves[column]
        wanted = self.rows if most_rows is None else min(most_rows, self.rows)
        with _refusing_damage():
            pages = self._measure(place)
            # A dictionary holds a repeated text once, so it is read whole. Other pieces are as long as surely fit.
            file, piece_rows = self._coded, wanted
            if pages.delta_text or leaf.physical_type != "BYTE_ARRAY" or pa.types.is_decimal(self.fields[column].type):
                widest_bytes = pages.longest_bytes if leaf.physical_type == "BYTE_ARRAY" else leaf.length
                file, piece_rows = self._file, min(self._room_bytes // max(widest_bytes, 32), _PIECE_ROWS, wanted)
            if wanted and not piece_rows:
                raise too_large()
            batches = file.reader.iter_batches(piece_rows or 1, range(file.num_row_groups), [place], use_threads=False)
            rows = size = 0
            while rows < wanted:
                if (batch := next(batches, None)) is None:
                    raise ValueError("rows are missing")
                piece = batch.column(0)[: wanted - rows]
                rows, size = rows + len(piece), size + piece.nbytes
                if size > 2 * self._room_bytes:
                    raise too_large()
                piece.validate(full=True)
                yield piece

    def _measure(self, place: int) -> _Pages:
        """All columns that are read share the file's room."""
        if place not in self._measured:
            left_bytes = self._room_bytes - sum(each.unpacked_bytes for each in self._measured.values())
            pages = _Pages()
            for group in self._footer[_ROW_GROUPS]:
                for header in self._page_headers(group[_CHUNKS][place][_ABOUT_CHUNK]):
                    size = max(header[_UNPACKED_BYTES], header[_PACKED_BYTES])
                    entries = abs(header.get(_DICTIONARY_HEADER, {}).get(_VALUES, 0))
                    pages.unpacked_bytes += max(size, 16 * entries, _PAGE_COST_BYTES)
                    pages.longest_bytes = max(pages.longest_bytes, size)
                    encodings = [header[key].get(encoding) for key, encoding in _DATA_HEADERS.items() if key in header]
                    pages.delta_text |= any(encoding in _DELTA_TEXT_ENCODINGS for encoding in encodings)
                    if pages.unpacked_bytes > left_bytes:
                        raise too_large()
            self._measured[place] = pages
        return self._measured[place]

    def _page_headers(self, chunk: Struct) -> Iterator[Struct]:
        start = chunk[_FIRST_DATA_PAGE]
        start = chunk[_DICTIONARY_PAGE] if 0 < chunk.get(_DICTIONARY_PAGE, 0) < start else start
        cursor = Cursor(self._content, start)
        while cursor.at < start + chunk[_CHUNK_BYTES]:
            header = cursor.struct()
            if min(start, header[_UNPACKED_BYTES], header[_PACKED_BYTES]) < 0:
                raise ValueError("a size below zero")
            cursor.at += header[_PACKED_BYTES]
            yield header


def _footer(content: bytes, room_bytes: int) -> Struct:
    size = int.from_bytes(content[-8:-4], "little")
    if not content.endswith(b"PAR1") or size > len(content) - 12:
        raise ValueError("no footer")
    if _FOOTER_GROWTH * size > room_bytes:
        raise too_large()
    footer = Cursor(content[-8 - size : -8]).struct()
    if sum(bool(field.get(_CHILDREN)) for field in footer[_SCHEMA]) > _MOST_NESTED_FIELDS:
        raise RefusalError("unknown_format", "The Parquet file must hold one plain column for each signal.", 415)
    return footer
