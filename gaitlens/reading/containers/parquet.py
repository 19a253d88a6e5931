"""A Parquet file as a `Grid`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
from pyarrow import parquet, types

from gaitlens.arrays import Floats
from gaitlens.errors import RefusalError
from gaitlens.reading.containers.cells import as_floats, as_words, clock_seconds, kind_of, to_number
from gaitlens.reading.containers.grid import MOST_COLUMNS, MOST_ROWS, Words
from gaitlens.reading.containers.unpack import MOST_UNPACKED_BYTES, too_large

_TICKS_PER_S = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except RefusalError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError):
        message = "The Parquet file is cut short or damaged, or a column holds no numbers. Export it again."
        raise RefusalError("truncated", message, 400) from None


class ParquetGrid:
    def __init__(self, content: bytes) -> None:
        with _refusing_damage():
            file = parquet.ParquetFile(pa.BufferReader(content))
            stored, fields = file.metadata, list(file.schema_arrow)
            size = sum(stored.row_group(i).total_byte_size for i in range(stored.num_row_groups))
            # Runs of one value take no room in the file, so the cells are counted as well.
            if max(size, 8 * stored.num_rows * len(fields)) > MOST_UNPACKED_BYTES or stored.num_rows > MOST_ROWS:
                raise too_large()
            if len(fields) > MOST_COLUMNS or any(types.is_nested(field.type) for field in fields):
                raise RefusalError(
                    "unknown_format", "The Parquet file must hold one plain column for each signal.", 415
                )
            worded = [field.name for field in fields if field.type in (pa.string(), pa.large_string())]
            file = parquet.ParquetFile(pa.BufferReader(content), read_dictionary=worded)
            self._table = file.read(use_threads=False).unify_dictionaries().combine_chunks()
            self.header, self.width = [[field.name for field in fields]], len(fields)
            kinds = [_kind(column) for column in self._table.columns]
        stored_index = [name.startswith("__index_level_") for name in self.header[0]]
        self.numeric = [
            i for i, kind in enumerate(kinds) if kind == "clock" or (kind == "number" and not stored_index[i])
        ]
        self.clocks = [i for i, kind in enumerate(kinds) if kind == "clock"]

    def read(self, columns: Sequence[int]) -> Floats:
        with _refusing_damage():
            return np.stack([_values(self._table.column(i).combine_chunks(), i in self.clocks) for i in columns])

    def read_with_words(self, columns: Sequence[int], worded: int) -> tuple[Floats, Words | None]:
        with _refusing_damage():
            return self.read(columns), as_words(self._table.column(worded).chunks)


def _kind(column: pa.ChunkedArray) -> str:
    if types.is_temporal(column.type) and hasattr(column.type, "unit"):
        return "clock"
    if types.is_dictionary(column.type):
        return next((kind_of(str(cell).strip()) for cell in column[:100].to_pylist() if cell is not None), "blank")
    numeric = types.is_integer(column.type) or types.is_floating(column.type) or types.is_decimal(column.type)
    return "number" if numeric else "text"


def _values(column: pa.Array, clock: bool) -> Floats:
    if types.is_dictionary(column.type):
        words = column.dictionary.cast(pa.string())
        known = clock_seconds(words) if clock else np.array([to_number(word, ".") for word in words.to_pylist()])
        return as_floats(pa.array(known, pa.float64()).take(column.indices))
    if clock:
        ticks = column.view(pa.int64() if column.type.bit_width == 64 else pa.int32())
        seconds: Floats = as_floats(ticks.cast(pa.float64(), safe=False)) / _TICKS_PER_S[column.type.unit]
        return seconds
    return as_floats(column.cast(pa.float64(), safe=False))
