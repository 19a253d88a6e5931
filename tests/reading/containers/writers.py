"""Containers written by hand: MAT, Parquet, workbooks, zips and the sections of a Nexus export."""

import base64
import io
import struct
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


def parquet_with_false_lengths(encoding, in_suffixes=False, **options):
    """A page of 100 texts whose list of lengths says that it has 2**28, all alike and so stored in no bits."""
    texts = [f"{i * 7919:x}" * (i % 7 + 1) for i in range(100)]
    options = {"compression": "none", "use_dictionary": False, "column_encoding": {"left": encoding}, **options}
    content, header = parquet_of({"left": texts}, **options), b"\x80\x01\x04\x64"
    at = content.rindex(header) if in_suffixes else content.index(header)
    false = b"\x80\x80\x80\x80\x01" + b"\x01" + b"\x80\x80\x80\x80\x01" + bytes(3)
    return content[:at] + false + content[at + len(false) :]


def parquet_with_shared_fields(count, name_bytes):
    """The list of fields in its Arrow schema points at one field throughout, which has a long name."""
    stored = bytearray(pa.schema([("x" * name_bytes, pa.int8())] + [("y", pa.int8())] * count).serialize())
    at = stored.index(struct.pack("<I", count + 1)) + 4
    (first,) = struct.unpack_from("<I", stored, at)
    stored[at : at + 4 * (count + 1)] = (first - 4 * np.arange(count + 1)).astype("<u4").tobytes()
    content = io.BytesIO()
    with parquet.ParquetWriter(content, pa.schema([("left", pa.int8())]), store_schema=False) as writer:
        writer.add_key_value_metadata({"ARROW:schema": base64.b64encode(stored)})
    return content.getvalue()


def parquet_with_long_paths(count, name_bytes):
    """A struct's long name is stored once, and is part of the path of each of its fields."""
    content, fields = io.BytesIO(), pa.struct([(str(i), pa.int8()) for i in range(count)])
    parquet.ParquetWriter(content, pa.schema([("x" * name_bytes, fields)]), store_schema=False).close()
    return content.getvalue()
