import numpy as np
import pandas as pd
import pytest

from gaitlens import ReadOptions
from gaitlens.reading.containers import open_grid
from tests.reading.formats import binary, csv

FRAME = pd.DataFrame(
    {
        "time": np.arange(90) / 50,
        "side": ["R", " L", None] * 30,
        "force": np.arange(90) + 0.5,
        "remark": [f"note {i}" for i in range(90)],
    }
)
WRITERS = {
    "tidy": lambda: csv(FRAME),
    "untidy": lambda: csv(FRAME).replace(b"\n0.2,", b"\n# pause\n,,,\n0.2,") + b"End,of,the,log\n",
    "xlsx": lambda: binary(FRAME, "excel", index=False),
    "parquet": lambda: binary(FRAME, "parquet", row_group_size=7),
    "categories": lambda: binary(FRAME.astype({"side": "category"}), "parquet"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_column_of_words_comes_with_the_rows_of_the_numbers(name):
    grid = open_grid(WRITERS[name](), ReadOptions())
    values, words = grid.read_with_words([0, 2], 1)
    np.testing.assert_allclose(values, FRAME[["time", "force"]].T)
    assert words.distinct == ["R", "L", ""]
    assert words.rows.tolist() == [0, 1, 2] * 30
    assert grid.read_with_words([0], 3)[1] is None


@pytest.mark.parametrize("order", [1, -1])
def test_every_reading_gives_the_same_rows(order):
    content = csv(FRAME[["side", "time", "force"]]).replace(b"\nR,0.3,", b"\n#R,0.29,7\nR,0.3,") + b"all,mean,45\n"
    grid = open_grid(content, ReadOptions())
    read = {column: grid.read_with_words([column], 0) for column in [1, 2][::order]}
    assert len({count for values, words in read.values() for count in (values.shape[1], len(words.rows))}) == 1
    np.testing.assert_allclose([read[1][0][0, :90], read[2][0][0, :90]], FRAME[["time", "force"]].T)
