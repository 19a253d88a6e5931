import gzip
import io
import tracemalloc
import zipfile
from contextlib import contextmanager, suppress
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gaitlens
from gaitlens import ReadOptions, Recording, RefusalError, read
from tests.reading.formats import FORMATS, binary, csv, totals
from tests.reading.plates import as_c3d, plate_table, wfdb_files, zipped
from tests.support import simulated

MEGABYTE = 2**20
WRITERS = {name: write for name, (write, _, _) in FORMATS.items() if name != "pedar"} | {
    "c3d": lambda: as_c3d(4, repeats=1),
    "plates": lambda: csv(plate_table("FP{n}.For{A}", "FP{n}.Cop{A}")),
    "wfdb": lambda: zipped(wfdb_files(212)),
}
written = cache(lambda name: WRITERS[name]())


@contextmanager
def peak_bytes():
    peak = []
    tracemalloc.start()
    try:
        yield peak
    finally:
        peak.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()


def gzip_bomb():
    return gzip.compress(b"0" * MEGABYTE) * 501


def xlsx_bomb():
    content = io.BytesIO()
    with (
        zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/worksheets/sheet1.xml", "w") as part,
    ):
        for _ in range(501):
            part.write(b" " * MEGABYTE)
    return content.getvalue()


def parquet_bomb():
    return binary(pd.DataFrame(np.zeros((8_000_000, 3), dtype=np.int8), columns=["time", "left", "right"]), "parquet")


@pytest.mark.parametrize("bomb", [gzip_bomb, xlsx_bomb, parquet_bomb])
def test_what_unpacks_past_the_limit_is_refused_in_bounded_memory(bomb):
    content = bomb()
    with peak_bytes() as peak, pytest.raises(RefusalError, match="500 MB") as caught:
        read(content)
    assert caught.value.status == 413
    assert peak[0] < 64 * MEGABYTE


def test_a_large_file_is_refused_unread(tmp_path):
    with (tmp_path / "large.txt").open("wb") as file:
        file.truncate(101 * MEGABYTE)
    with peak_bytes() as peak, pytest.raises(RefusalError, match="100 MB"):
        read(tmp_path / "large.txt")
    assert peak[0] < MEGABYTE


def test_memory_grows_no_faster_than_the_walk():
    peaks = []
    for seconds in (60, 60, 600):
        content = simulated(seconds=seconds)
        with peak_bytes() as peak:
            gaitlens.assess(content)
        peaks += peak
    assert peaks[2] < 11 * peaks[1]


def reads_or_refuses(content, options=None):
    with suppress(RefusalError):
        recording = read(content, options)
        assert isinstance(recording, Recording)
        assert np.isfinite(recording.force).all()
        assert "NaN" not in gaitlens.assess(recording).model_dump_json()


PIECES = st.sampled_from(
    [
        b"\n",
        b"\r",
        b"\t",
        b",",
        b";",
        b'"',
        b"#",
        b" ",
        b"\0",
        b"-",
        b".",
        *b"nan inf 1e308 1e-320 12:00:01 time left right 0 1 \xff\xfe \xc2\xb2 PK PAR1".split(),
    ]
)


@settings(max_examples=400)
@given(st.binary(max_size=300) | st.lists(PIECES, max_size=80).map(b"".join), st.integers(1, 150))
def test_any_bytes_give_a_recording_or_a_refusal(content, repeats):
    reads_or_refuses(content * repeats, ReadOptions(sample_rate_hz=100) if repeats % 2 else None)


@settings(max_examples=250)
@given(
    st.sampled_from(list(WRITERS)),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), PIECES | st.binary(max_size=8)), min_size=1, max_size=4),
)
def test_a_damaged_file_gives_a_recording_or_a_refusal(name, edits):
    content = written(name)
    for share, length, piece in edits:
        at = int(share**4 * len(content))  # mostly near the header, where the decisions are made
        content = content[:at] + piece + content[at + length :]
    reads_or_refuses(content)


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 1999), st.integers(0, 2), st.floats()), min_size=1, max_size=5))
def test_any_number_in_a_walk_gives_a_result_or_a_refusal(edits):
    frame = totals()
    for row, column, value in edits:
        frame.iloc[row, column] = value
    reads_or_refuses(csv(frame))
