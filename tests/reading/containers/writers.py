"""Containers written by hand: MAT, Parquet, workbooks, zips and the sections of a Nexus export."""

import io
import zipfile

import numpy as np
import pyarrow as pa
import scipy.io
from pyarrow import parquet


def mat(variables, **options):
    content = io.BytesIO()
    scipy.io.savemat(content, variables, **options)
    return content.getvalue()


def nexus_section(title, rate_hz, above, names, values):
    rows = (f"{frame},0," + ",".join(f"{value:.2f}" for value in row) for frame, row in enumerate(values, 1))
    head = [title, str(rate_hz), above, ",".join(["Frame", "Sub Frame", *names]), ",," + ",".join("N" * len(names))]
    return "\n".join([*head, *rows, "", ""]).encode()


def parquet_of(columns, **options):
    content = io.BytesIO()
    parquet.write_table(pa.table(columns), content, **{"compression": "zstd", **options})
    return content.getvalue()


def repeated(value, rows):
    return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), [value])


def xlsx(rows, strings=b"", prolog=b"", method=zipfile.ZIP_DEFLATED, replaced=None, declared=None):
    """A workbook of one sheet, from the XML of its rows and shared strings. `declared` holds parts' false sizes."""
    links = {"worksheet": "worksheets/sheet1.xml", "sharedStrings": "/xl/sharedStrings.xml", "styles": "styles.xml"}
    listed = "".join(f'<Relationship Id="{kind}" Type="x/{kind}" Target="{part}"/>' for kind, part in links.items())
    parts = {
        "[Content_Types].xml": "<Types/>",
        "xl/workbook.xml": '<workbook><sheets><sheet r:id="worksheet"/></sheets></workbook>',
        "xl/_rels/workbook.xml.rels": f"<Relationships>{listed}</Relationships>",
        "xl/sharedStrings.xml": b"<sst>" + strings + b"</sst>",
        "xl/worksheets/sheet1.xml": prolog + b"<worksheet><sheetData>" + rows + b"</sheetData></worksheet>",
    }
    return zip_of(parts | (replaced or {}), method, declared)


def zip_of(files, method=zipfile.ZIP_DEFLATED, declared=None):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
        for name, size in (declared or {}).items():
            archive.getinfo(name).file_size = size
    return content.getvalue()
