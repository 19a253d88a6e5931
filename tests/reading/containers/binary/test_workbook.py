import datetime
import io
import zipfile

import openpyxl
import pytest

from gaitlens import RefusalError, read
from gaitlens.reading.containers.binary.workbook import sheet_as_text
from tests.reading.containers.test_limits import MEGABYTE, peak_bytes
from tests.reading.containers.writers import xlsx

ROOM = 4 * MEGABYTE


def as_openpyxl_reads(sheet):
    rows = (
        "\t".join("" if cell is None else " ".join(str(cell)[:200].split()) for cell in row) for row in sheet.values
    )
    return [row.rstrip("\t") for row in rows]


def assert_read_alike(content):
    for number, sheet in enumerate(openpyxl.load_workbook(io.BytesIO(content), data_only=True).worksheets, 1):
        ours = [row.rstrip("\t") for row in sheet_as_text(content, number, ROOM).decode().split("\n")]
        assert "\n".join(ours).rstrip() == "\n".join(as_openpyxl_reads(sheet)).rstrip()


@pytest.mark.parametrize("options", [{}, {"iso_dates": True}, {"epoch": datetime.datetime(1904, 1, 1)}])
def test_cells_of_each_kind_are_read_as_openpyxl_reads_them(options):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, value in options.items():
        setattr(book, name, value)
    stamp = datetime.datetime(2024, 2, 1, 10, 0, 1, 250_000)
    book.active.append([1, -0.1, 1e-9, True, "two\nlines", "é <&>", None, "#N/A", "=1+1"])
    book.active.append([stamp, stamp.time(), datetime.timedelta(hours=30, seconds=0.5)])
    book.create_sheet()["AB7"] = 3
    book.save(content)
    assert_read_alike(content.getvalue())


def test_a_vendors_workbook_is_read_as_openpyxl_reads_it(data):
    assert_read_alike(min((data / "insoles" / "moticon").glob("*.xlsx")).read_bytes())


def test_prefixes_rich_text_and_cells_without_places_are_read():
    rows = b'<x:row><x:c t="s"><x:v>1</x:v></x:c><x:c/><x:c t="inlineStr"><x:is><x:t>R</x:t></x:is></x:c></x:row>'
    strings = b"<si/><si><r><t>Le</t></r><r><t>ft</t></r><rPh><t>sound</t></rPh></si>"
    assert sheet_as_text(xlsx(rows, strings), None, ROOM) == b"Left\t\tR\n"


GROWING = {
    "wide and sparse": lambda: xlsx(b'<row><c r="AMJ1"><v>1</v></c></row>' * 5000),
    "a long string in each cell": lambda: xlsx(
        (b"<row>" + b'<c t="s"><v>0</v></c>' * 100 + b"</row>") * 250, b"<si><t>" + b"x" * 200 + b"</t></si>"
    ),
    "nested": lambda: xlsx(b"<a>" * MEGABYTE),
    "one endless tag": lambda: xlsx(b"<c" + b' a=""' * MEGABYTE),
    "many names": lambda: xlsx(b"".join(b"<a%d/>" % i for i in range(10_000))),
    "white space": lambda: xlsx(b" " * 5 * MEGABYTE),
}


@pytest.mark.parametrize("name", GROWING)
def test_a_sheet_that_grows_as_it_is_parsed_is_stopped(name):
    content = GROWING[name]()
    with peak_bytes() as peak, pytest.raises(RefusalError) as caught:
        sheet_as_text(content, None, ROOM)
    assert caught.value.code == "too_large"
    assert peak[0] < 3 * ROOM


def test_entities_are_not_expanded():
    with pytest.raises(RefusalError, match="damaged"):
        read(xlsx(b"<row><c><v>&a;</v></c></row>", prolog=b'<!DOCTYPE worksheet [<!ENTITY a "1">]>'))


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
@pytest.mark.parametrize("part", ["xl/workbook.xml", "xl/worksheets/sheet1.xml"])
def test_a_part_that_outgrows_its_declared_size_is_stopped(method, part):
    content = xlsx(b"", method=method, replaced={part: b" " * 8 * MEGABYTE}, declared={part: 1000})
    with peak_bytes() as peak, pytest.raises(RefusalError, match="more than the size that it declares"):
        read(content)
    assert peak[0] < 2 * MEGABYTE
