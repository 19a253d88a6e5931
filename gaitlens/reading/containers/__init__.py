"""Bytes in any supported container -> named columns, within the limits. What they mean is the readers' business."""

from gaitlens.reading.containers.grid import Grid
from gaitlens.reading.containers.text import TextGrid
from gaitlens.reading.containers.unpack import unpack
from gaitlens.reading.options import ReadOptions

__all__ = ["Grid", "open_grid"]


def open_grid(content: bytes, options: ReadOptions) -> Grid:
    content = unpack(content)
    # The binary formats' libraries are slow to import, and most files are text.
    if content.startswith(b"PAR1"):
        from gaitlens.reading.containers.parquet import ParquetGrid

        return ParquetGrid(content)
    if content.startswith(b"PK"):
        from gaitlens.reading.containers.workbook import sheet_as_text

        return TextGrid(sheet_as_text(content, options.sheet), options.decimal)
    return TextGrid(content, options.decimal)
