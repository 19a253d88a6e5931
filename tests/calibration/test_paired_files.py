"""A simulated lab whose insoles each write a file of their own."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from gaitlens import RefusalError
from gaitlens.cli import app
from tests.calibration.test_calibrate import lab_walk
from tests.cli.running import run


def write_walk(folder, group, seed):
    folder.mkdir(exist_ok=True)
    for side, force in zip("LR", lab_walk(group, seed).force.sum(axis=1), strict=True):
        log = pd.DataFrame({"time": np.arange(len(force)) / 100, "force": force})
        log.to_csv(folder / f"{seed}_{side}.csv", index=False)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    for seed in range(10):
        write_walk(folder / "healthy", "typical", seed)
    write_walk(folder / "walks", "parkinsonian", 50)
    return folder


def test_files_that_fail_alike_are_named_with_one_cure(lab):
    done = CliRunner().invoke(app, ["calibrate", str(lab / "healthy"), "--device", "lab", "--out", str(lab / "none")])
    assert isinstance(done.exception, RefusalError)
    assert "Mend any walks that were left out" in done.exception.message
    said = "".join(done.stderr.split())
    assert (said.count("--pair-feet"), said.count("_L.csv"), said.count("_R.csv")) == (1, 10, 10)


def test_a_batch_pairs_as_the_bundle_was_calibrated_unless_told_not_to(lab):
    run("calibrate", lab / "healthy", "--device", "lab", "--out", lab / "bundle", "--pair-feet")

    def rows(out, *flags):
        arguments = ["batch", lab / "walks", "--bundle", lab / "bundle", "--out", out, "--workers", 1, *flags]
        CliRunner().invoke(app, list(map(str, arguments)))
        return [(row["label"], row["error_code"]) for row in map(json.loads, out.read_text().splitlines())]

    assert rows(lab / "paired.jsonl") == [("parkinsonian", None)]
    assert rows(lab / "single.jsonl", "--no-pair-feet") == [(None, "missing_foot")] * 2
