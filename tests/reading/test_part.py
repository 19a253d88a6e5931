import numpy as np
import pytest

from gaitlens import ReadOptions, RefusalError, read
from tests.reading.formats import csv, totals


def test_a_part_counts_from_the_recordings_start_whatever_its_clock_says():
    late = totals().assign(time=lambda frame: frame.time + 500)
    part = read(csv(late), ReadOptions(from_s=5, to_s=12))
    np.testing.assert_array_equal(part.force[0, 0], late.left[500:1200])
    assert (part.start_s, part.select(from_s=2).start_s) == (5, 7)
    assert read(csv(late), ReadOptions(from_s=15, to_s=99)).duration_s == 5


def test_a_gap_outside_the_part_is_not_reported():
    whole = read(csv(totals().drop(range(300, 400))))
    assert [remark.code for remark in whole.select(to_s=10).remarks] == ["long_gaps"]
    assert whole.select(from_s=5).remarks == ()


@pytest.mark.parametrize(
    ("from_s", "to_s", "words"),
    [
        (-1, None, "0 or more"),
        (None, float("nan"), "0 or more"),
        (8, 3, "must come after"),
        (None, 0, "must come after"),
        (25, None, "lasts only 20 s"),
        (19.5, 30, "too short"),
    ],
)
def test_a_part_that_is_not_there_is_refused(from_s, to_s, words):
    with pytest.raises(RefusalError, match=words):
        read(csv(totals()), ReadOptions(from_s=from_s, to_s=to_s))
