import numpy as np
import pyarrow as pa
import pytest

from gaitlens import ReadOptions, RefusalError, read
from gaitlens.reading.containers import open_grid
from gaitlens.reading.containers.rows import read_rows
from tests.reading.containers.test_limits import MEGABYTE
from tests.reading.containers.writers import parquet_of, repeated
from tests.reading.formats import csv, totals

POOLS = []  # a pool must outlive what it has handed out
DELTA = {"use_dictionary": False, "column_encoding": {"extra": "DELTA_BYTE_ARRAY"}}


@pytest.fixture
def pool():
    """Its `max_memory` is pyarrow's peak during the test."""
    usual = pa.default_memory_pool()
    POOLS.append(pa.proxy_memory_pool(usual))
    pa.set_memory_pool(POOLS[-1])
    yield POOLS[-1]
    pa.set_memory_pool(usual)


def walk_with(extra, **options):
    return parquet_of({"extra": extra, **totals().to_dict("series")}, **options)


@pytest.mark.parametrize(
    "extra",
    [
        repeated(b"x" * MEGABYTE, 2000),
        repeated("x" * MEGABYTE, 2000),
        pa.array([[1, 2]] * 2000),
        pa.array([{"left": 1}] * 2000),
    ],
    ids=["bytes", "text", "lists", "structs"],
)
def test_a_column_that_is_not_used_costs_nothing(extra, pool):
    np.testing.assert_array_equal(read(walk_with(extra, store_schema=False)).force, read(csv(totals())).force)
    assert pool.max_memory() < 20 * MEGABYTE


def test_a_repeated_value_in_a_file_of_rows_is_held_once(tmp_path, pool):
    (tmp_path / "rows").write_bytes(walk_with(repeated(b"x" * MEGABYTE, 2000), store_schema=False))
    assert len(set(map(id, read_rows(tmp_path / "rows", {"extra": ()})["extra"]))) == 1
    assert pool.max_memory() < 20 * MEGABYTE


def test_a_page_is_measured_by_its_own_header(pool):
    content = parquet_of({"extra": ["1" * 2 * MEGABYTE], "left": [1.0]}, use_dictionary=False)
    before = pool.total_bytes_allocated()
    grid = open_grid(content, ReadOptions(), room_bytes=MEGABYTE)
    assert grid.numeric == [1]
    with pytest.raises(RefusalError, match="64 MB"):
        grid.read([0])
    assert pool.total_bytes_allocated() - before < MEGABYTE


def test_text_that_is_stored_as_differences_is_read():
    stamps = [f"10:00:{time_s:05.2f}" for time_s in totals().time]
    content = parquet_of({"extra": stamps, "left": totals().left, "right": totals().right}, **DELTA)
    np.testing.assert_allclose(read(content).force, read(csv(totals())).force, atol=1e-6)


def test_numbers_as_text_are_read_across_row_groups():
    content = parquet_of(totals().astype(str).to_dict("series"), row_group_size=300)
    np.testing.assert_allclose(read(content).force, read(csv(totals())).force)
