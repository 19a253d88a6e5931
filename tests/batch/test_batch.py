import csv
import hashlib
import json
import os
import shutil
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import gaitlens
from gaitlens import ReadOptions, RefusalError
from tests.batch.support import READERS, batch, many_walks, rows_of
from tests.cli.running import run
from tests.reading.formats import FORMATS
from tests.support import ROOT, columns_of, simulated

pytestmark = pytest.mark.usefixtures("here")
STORED = ROOT / "tests" / "stored"


@pytest.mark.parametrize("suffix", READERS)
def test_files_folders_globs_and_zips_give_one_row_each(here, suffix):
    many_walks(here / "folder", 2)
    Path("folder/empty.txt").touch()
    Path("folder/.DS_Store").write_bytes(b"\0")
    Path("a [1].txt").write_bytes(simulated())
    Path("book.xlsx").write_bytes(FORMATS["xlsx"][0]())
    with zipfile.ZipFile("more.zip", "w") as archive:
        archive.writestr("inner/b.txt", simulated("typical"))
    inputs = ["folder", "folder/0000.txt", "a [1].txt", "*.xlsx", "more.zip", "gone.txt"]
    summary = batch(*inputs, "--out", f"out{suffix}", status=1)
    rows = READERS[suffix](here / f"out{suffix}").set_index("file")
    good = ["a [1].txt", "book.xlsx", "folder/0000.txt", "folder/0001.txt", "more.zip/inner/b.txt"]
    assert list(rows.index[rows.error.isna()]) == good
    assert dict(rows.error_code.dropna()) == {"folder/empty.txt": "empty_file", "gone.txt": "unreadable_file"}
    assert (summary["files"], summary["failed"], set(rows.format_version)) == (7, 2, {1})

    expected, row = gaitlens.assess(simulated()), rows.loc["a [1].txt"]
    assert (row.label, row.device, row.device_validated) == (expected.diagnosis.label, "physionet", True)
    assert (row.stage, row.expected_stage) == pytest.approx((expected.severity.stage, expected.severity.expected_stage))
    assert row.probability == pytest.approx(expected.diagnosis.probability, abs=1e-12)
    assert row.filter(like="shap_").sum() == pytest.approx(np.log(row.probability / (1 - row.probability)), abs=1e-4)
    measured = expected.gait.model_dump(exclude_none=True)
    assert dict(row[list(measured)]) == pytest.approx(measured)


def test_a_name_like_a_formula_stays_text():
    names = ["=1+1", "+1", "-1", "@SUM(1)", " =1", 'a;=1,"b"']
    for name in names:
        Path(name).write_bytes(simulated(seconds=12))
    batch("*", "--out", "out.csv", "--strides", "strides.csv", "--explain", "none")
    for written in ("out.csv", "strides.csv"):
        with Path(written).open(newline="") as file:
            assert {row["file"] for row in csv.DictReader(file)} == {*(f"'{name}" for name in names[:-1]), names[-1]}


@pytest.mark.parametrize("suffix", READERS)
def test_all_strides_and_features_of_a_part(here, suffix):
    folder = many_walks(here / "walks", 2, seconds=40)
    (folder / "bad.txt").write_text("no walk")
    part = ["--from", 10, "--to", 30, "--device", "lab insole"]
    batch("walks", "--out", f"out{suffix}", "--strides", f"strides{suffix}", "--features", *part, status=1)
    rows, strides = (READERS[suffix](here / f"{name}{suffix}") for name in ("out", "strides"))
    rows, used = rows.set_index("file").drop("walks/bad.txt"), strides[strides.used].groupby("file")
    assert dict(used.size()) == dict(rows.strides)
    assert (set(rows.start_s), set(rows.device), set(rows.label)) == ({10}, {"lab insole"}, {"inconclusive"})
    assert not rows.device_validated.any()

    options = ReadOptions(from_s=10, to_s=30)
    alone = gaitlens.strides(folder / "0001.txt", options=options).to_pandas().select_dtypes("number")
    np.testing.assert_allclose(strides[strides.file == "walks/0001.txt"][alone.columns], alone)
    read = gaitlens.assess(folder / "0001.txt", options=options).diagnosis.models["it2_fnn"].shap.data
    assert {name: rows.loc["walks/0001.txt", f"feature_{name}"] for name in read} == pytest.approx(read)
    assert rows.filter(like="feature_").notna().sum(axis=1).min() >= 127


def write_record(folder, name, walk, signal_names):
    forces = columns_of(walk)[:, 17:].round().astype("<i2")
    lines = [f"{name} 2 100 {len(forces)}"]
    for file, foot, force in zip(signal_names, ("left", "right"), forces.T, strict=True):
        (folder / file).write_bytes(force.tobytes())
        lines.append(f"{file} 16 1 16 0 0 0 0 {foot}-foot")
    (folder / f"{name}.hea").write_text("\n".join(lines))


def test_a_wfdb_record_is_one_row_in_a_folder_a_glob_or_a_zip(here):
    (folder := here / "records").mkdir()
    write_record(folder, "a", simulated("typical"), ["a.let", "a.rit"])
    write_record(folder, "b", simulated(), ["first.dat", "second.dat"])
    (folder / "a.ts").write_text("21.9 1.07 1.06")
    (folder / "a.txt").write_bytes(simulated())
    shutil.make_archive("all", "zip", here, "records")
    for number, inputs in enumerate([["records"], sorted(Path("records").iterdir()), ["all.zip"]]):
        batch(*inputs, "--out", f"{number}.jsonl")
    in_folder, one_by_one, zipped = (rows_of(f"{number}.jsonl") for number in range(3))
    assert [row["file"] for row in in_folder] == ["records/a.hea", "records/a.txt", "records/b.hea"]
    assert in_folder == one_by_one == [row | {"file": row["file"].removeprefix("all.zip/")} for row in zipped]
    assert in_folder[0]["stride_time_s"] == gaitlens.assess(folder / "a.hea").gait.stride_time_s

    (folder / "second.dat").unlink()
    assert batch("records", "--out", "0.jsonl", status=1)["scored_now"] == 1
    shutil.make_archive("all", "zip", here, "records")
    assert batch("all.zip", "--out", "2.jsonl", status=1)["scored_now"] == 1
    assert rows_of("2.jsonl")[2]["error_code"] == "missing_signal"


def test_a_changed_file_bundle_or_option_is_scored_anew(here):
    folder, out = many_walks(here / "walks", 3), here / "walks" / "out.jsonl"

    def scored_now(*options):
        return batch(folder, "--out", out, *options)["scored_now"]

    assert [scored_now(), scored_now()] == [3, 0]
    changed, before = folder / "0000.txt", (folder / "0000.txt").stat()
    changed.write_bytes(changed.read_bytes().replace(b"5", b"6", 1)[: before.st_size])
    os.utime(changed, ns=(before.st_atime_ns, before.st_mtime_ns))
    (folder / "0002.txt").unlink()
    assert (scored_now(), len(rows_of(out))) == (1, 2)
    assert [scored_now("--report", folder / "cohort.html") for _ in range(2)] == [0, 0]
    (folder / "cohort.html").unlink()
    options = []
    for more in (["--bundle", STORED / "v1" / "bundle"], ["--strides", "s.csv"], ["--to", 11], ["--details"]):
        assert scored_now(*(options := options + more)) == 2
    assert rows_of(out)[0]["assessment"]["diagnosis"]["models"]["it2_fnn"]["rules"]


def test_a_job_of_release_1_0_goes_on_with_its_columns_in_their_places():
    shutil.copy(STORED / "v1" / "results.jsonl", ".")
    shutil.copy(STORED / "v1" / "walk.csv", ".")
    [then] = rows_of("results.jsonl")
    with closing(sqlite3.connect(".results.jsonl.journal")) as journal, journal:
        journal.execute("CREATE TABLE scored (name TEXT PRIMARY KEY, stamp TEXT, error_code TEXT, row TEXT)")
        journal.execute("INSERT INTO scored VALUES ('walk.csv', 'of release 1.0', NULL, ?)", [json.dumps(then)])
    done = run(
        "batch", "walk.csv", "--out", "results.jsonl", "--bundle", STORED / "v1" / "bundle", "--report", "a.html"
    )
    assert "Rows to score anew, as their file, the options, the bundle or GaitLens changed: 1." in done.stderr
    [now] = rows_of("results.jsonl")
    assert list(now)[: len(then) - 1] == list(then)[:-1]
    assert now["probability"] == pytest.approx(then["probability"], abs=1e-4)
    assert now["sha256"] == then["sha256"] == hashlib.sha256(Path("walk.csv").read_bytes()).hexdigest()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("walks --out out.xlsx", "ending in .parquet"),
        ("walks --out out.csv --strides s.ndjson", "--strides must be"),
        ("walks --out out.csv --report walks/a.csv", "--report must be"),
        ("*.gz --out out.csv", "matches no file"),
        ("walks/a.csv --out walks/a.csv", "--out is one of the inputs"),
        ("walks --out walks/../walks/a.csv", "--out is one of the inputs"),
        ("walks --out out.csv --strides walks/a.csv", "--strides is one of the inputs"),
        ("walks --out out.csv --strides ./out.csv", "another option names"),
        ("walks --out list.csv --labels list.csv", "another option names"),
        ("walks --out out.csv --device =1", "device's name"),
        ("walks --out out.csv --from 20 --to 10", "after the start"),
    ],
)
def test_mistakes_are_named_before_any_work_and_nothing_is_lost(here, arguments, words):
    Path("walks").mkdir()
    Path("walks/a.csv").write_bytes(simulated())
    Path("list.csv").write_text("file,subject,label\nwalks/a.csv,S1,PD\n")
    before = {path: path.read_bytes() for path in here.rglob("*.csv")}
    for _ in range(2):
        with pytest.raises(RefusalError, match=words):
            batch(*arguments.split())
    assert {path: path.read_bytes() for path in here.rglob("*.csv")} == before


def test_the_summary_counts_files_on_a_device_that_gets_no_label(tmp_path, walk_file):
    flags = [walk_file, "--out", tmp_path / "out.csv", "--workers", 1]
    assert [batch(*flags, *more)["device_not_validated"] for more in ([], ["--device", "ours"])] == [0, 1]
