"""Any supported container -> one `Table`. What the columns mean is the readers' business."""

from gaitlens.reading.options import ReadOptions
from gaitlens.reading.tables.table import Table
from gaitlens.reading.tables.text import TextTable
from gaitlens.reading.tables.unpack import unpack

__all__ = ["Table", "open_table"]


def open_table(content: bytes, options: ReadOptions) -> Table:
    content = unpack(content)
    # The binary formats' libraries are slow to import, and most files are text.
    if content.startswith(b"PAR1"):
        from gaitlens.reading.tables.parquet import ParquetTable

        return ParquetTable(content)
    if content.startswith(b"PK"):
        from gaitlens.reading.tables.workbook import sheet_as_text

        return TextTable(sheet_as_text(content, options.sheet), options.decimal)
    return TextTable(content, options.decimal)
