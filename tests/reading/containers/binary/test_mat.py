import struct
import warnings
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from gaitlens import ReadOptions, RefusalError, read
from gaitlens.reading.containers import open_grid
from gaitlens.reading.containers.binary.mat_variables import read_variables
from tests.reading.containers.test_limits import MEGABYTE, peak_bytes
from tests.reading.containers.writers import mat
from tests.reading.formats import csv, table, totals
from tests.support import need

MATLABS_OWN = Path(scipy.io.matlab.__file__).parent / "tests" / "data"


def vectors(*names):
    return {name: totals()[name].to_numpy() for name in names}


def cells(*values):
    array = np.empty(len(values), object)
    array[:] = values
    return array


WALKS = {
    "rows": lambda: mat(vectors("time", "left", "right")),
    "packed columns": lambda: mat(vectors("right", "left", "time"), do_compression=True, oned_as="column"),
    "version 4": lambda: mat(vectors("time", "left", "right"), format="4"),
    "a matrix": lambda: mat({"data": totals().to_numpy()}),
    "a matrix on its side": lambda: mat({"data": totals().to_numpy().T, "fs": 100}),
    "a matrix and a rate": lambda: mat({"data": totals().to_numpy()[:, 1:], "SamplingRate": 100}),
    "a struct": lambda: mat({"trial": {**vectors("left", "right"), "fs": 100, "name": "PRIVATE", "mass": 70}}),
    "cells in a struct": lambda: mat({"trial": {"left": table()[:, 1:9], "right": table()[:, 9:17], "fs": 100}}),
    "a struct for each quantity": lambda: mat(
        {
            "force": vectors("left", "right"),
            "gyro": dict.fromkeys(("left", "right"), np.sin(totals().time.to_numpy())),
            "fs": 100,
        }
    ),
    "with events": lambda: mat({**vectors("time", "left", "right"), "strikes": np.arange(40.0)}),
    "named columns": lambda: mat({"data": totals().to_numpy()[:, ::-1], "colheaders": cells("right", "left", "t")}),
    "a struct for each sample": lambda: mat({"log": totals().to_records(index=False)}),
}


@pytest.mark.parametrize("name", WALKS)
def test_a_mat_file_reads_as_its_csv(name):
    np.testing.assert_allclose(read(WALKS[name]()).totals_only().force, read(csv(totals())).force, atol=1e-6)


def test_columns_are_named_by_their_paths():
    left, right = table()[:, 1:3].astype(np.float32), table()[:-3, 9].astype(np.int16)
    grid = open_grid(mat({"trial": {"left": left, "right": right, "fs": 50}}), ReadOptions())
    assert grid.header == [
        ["time [s]", "trial.left.1", "trial.left.2", "trial.right"],
        ["time [s]", "left.1", "left.2", "right"],
    ]
    np.testing.assert_array_equal(grid.read([0, 2, 3]), [np.arange(2000) / 50, left[:, 1], [*right, *[np.nan] * 3]])


def test_signals_of_different_lengths_are_chosen_among_and_do_not_share_a_rate():
    feet = vectors("left", "right")
    content = mat({"imu": np.ones((8000, 6)), "fs": 400, "feet": {**feet, "fs": 100}})
    with pytest.raises(RefusalError, match="--sheet 1 for the 6 of 8,000 samples, --sheet 2 for the 2 of 2,000"):
        read(content)
    assert read(content, ReadOptions(sheet=2)).duration_s == 20
    assert open_grid(mat({"imu": np.ones(8000), "fs": 400, **feet}), ReadOptions(sheet=2)).clocks == []


@pytest.mark.parametrize(("names", "samples"), [(("walk1", "walk2"), 2000), (("before", "after"), 1950)])
def test_trials_are_chosen_among_and_never_added_up(names, samples):
    feet = vectors("left", "right")
    content = mat({names[0]: feet, names[1]: {side: 2 * force[:samples] for side, force in feet.items()}, "fs": 100})
    with pytest.raises(RefusalError, match="several trials"):
        read(content)
    np.testing.assert_allclose(read(content, ReadOptions(sheet=2)).force[0, 0], 2 * feet["left"][:samples])


def test_files_that_matlab_wrote_give_what_scipy_reads():
    files = [path for path in sorted(MATLABS_OWN.glob("test*_*.mat")) if "hdf5" not in path.name]
    need(files, "needs the sample files that scipy ships")
    compared = 0
    for path in files:
        found = read_variables(path.read_bytes(), MEGABYTE)
        with warnings.catch_warnings(action="ignore"):
            expected = scipy.io.loadmat(path, simplify_cells=True)
        for steps, values in found.numbers.items():
            value = expected
            for step in steps:
                listed = step.isdecimal() and isinstance(value, list | np.ndarray) and np.size(value) > 1
                value = value[int(step) - 1] if listed else value if step.isdecimal() else value[step]
            np.testing.assert_array_equal(values, value)
            compared += 1
    assert compared > 80


def test_a_table_object_is_named():
    opaque = struct.pack("<6I", 14, 16, 6, 8, 17, 0)
    with pytest.raises(RefusalError, match=r"a table or another object.*writetable"):
        read(mat({}) + opaque)


@pytest.mark.parametrize("name", ["rows", "packed columns", "version 4"])
def test_one_that_is_cut_short_is_refused(name):
    with pytest.raises(RefusalError, match="MAT file is cut short"):
        read(WALKS[name]()[:-1000])


def test_declared_counts_and_packed_variables_are_bounded():
    in_cells = mat({"c": cells(1.0, 2.0)}).replace(struct.pack("<2i", 1, 2), struct.pack("<2i", 2**30, 2**30))
    packed = zlib.compress(mat({"zeros": np.zeros(MEGABYTE)})[128:])
    many = mat({}) + (struct.pack("<2I", 15, len(packed)) + packed) * 100
    nested = {"x": 1}
    for _ in range(20):
        nested = {"x": nested}
    for content, cause in ((in_cells, "damaged"), (many, "64 MB"), (mat(nested), "16 deep")):
        with peak_bytes() as peak, pytest.raises(RefusalError, match=cause):
            read(content)
        assert peak[0] < 80 * MEGABYTE
