import os
import zipfile
from pathlib import Path

import pytest

from gaitlens import RefusalError
from tests.batch.support import batch, rows_of
from tests.support import simulated


@pytest.fixture(autouse=True)
def walks(here):
    for folder in ("walks", "other", "lists"):
        Path(folder).mkdir()
    for name in ("walks/a.txt", "other/a.txt", "other/b.txt"):
        Path(name).write_bytes(simulated(seconds=12))
    Path("link").symlink_to("walks")
    os.link("walks/a.txt", "lists/hard.txt")
    with zipfile.ZipFile("more.zip", "w") as archive:
        archive.writestr("inner/c.txt", simulated(seconds=12))


def filed(rows, *inputs, status=0):
    """Each file's patient, or why it has none."""
    Path("lists/patients.csv").write_text("\n".join(["file,patient,note", *rows]))
    batch(*inputs, "--patients", "lists/patients.csv", "--out", "out.ndjson", "--explain", "none", status=status)
    return {
        row["meta"]["source"]: row["entry"][-1]["resource"]["subject"]["reference"]
        if "entry" in row
        else row["issue"][0]["diagnostics"]
        for row in rows_of("out.ndjson")
    }


SPELLINGS = [
    "walks/a.txt",
    "./walks//a.txt",
    "walks\\a.txt",
    "other/../walks/a.txt",
    "../walks/a.txt",
    "{here}/walks/a.txt",
    "link/a.txt",
    "hard.txt",
    "a.txt",
]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_one_file_has_one_patient_however_it_is_spelled(here, spelling):
    spelling = spelling.format(here=here)
    assert filed([f"{spelling},1", "walks/a.txt,Patient/1"], "walks") == {"walks/a.txt": "Patient/1"}
    assert filed([f"{spelling},1"], "walks") == {"walks/a.txt": "Patient/1"}
    for rows in (["walks/a.txt,1", f"{spelling},2"], [f"{spelling},2", "walks/a.txt,1"]):
        with pytest.raises(RefusalError, match="One file is listed for two patients"):
            filed(rows, "walks")


def test_files_of_one_name_and_files_in_a_zip_keep_their_own_patients():
    rows = ['walks/a.txt,1,"two\nlines"', "other/a.txt,2", "./more.zip/inner/c.txt,3"]
    found = filed(rows, "walks", "other", "more.zip", "lists/patients.csv", status=1)
    assert "gives no patient" in str(rows_of("out.ndjson")[2])
    del found["other/b.txt"]
    assert found == {"walks/a.txt": "Patient/1", "other/a.txt": "Patient/2", "more.zip/inner/c.txt": "Patient/3"}
    with pytest.raises(RefusalError, match="two patients"):
        filed([*rows, "c.txt,4"], "more.zip")


def test_an_accented_name_matches_however_it_is_composed():
    Path("other/b.txt").rename("other/m\u00fcller.txt")
    for listed in ("other/mu\u0308ller.txt", "mu\u0308ller.txt"):
        assert list(filed([f"{listed},1"], "other/m*").values()) == ["Patient/1"]


def test_the_probability_scale_reaches_fhir_and_is_part_of_the_job():
    def decimal(*options):
        batch("walks", "--out", "out.ndjson", *options)
        [bundle] = rows_of("out.ndjson")
        [risk] = [each["resource"] for each in bundle["entry"] if "prediction" in each["resource"]]
        return risk["prediction"][0]["probabilityDecimal"]

    assert decimal("--probability-scale", "percent") == pytest.approx(100 * decimal(), abs=0.01)
