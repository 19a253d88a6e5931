"""What users stored with a release must keep opening. Each folder was written by one, from simulated walks.

Never rewrite a folder: add one for each new format version.
"""

import json
from pathlib import Path

import pandas as pd
import pytest

import gaitlens
from gaitlens.runtime.bundle import load_bundle
from gaitlens.training.rule_editing import rules_of
from gaitlens.training.rule_files import read_rules
from tests.support import cli

STORED = Path(__file__).parent


def folders_with(name):
    """A format's version rises only when it must, so a later folder holds only some kinds of file."""
    folders = sorted(path.parent for path in STORED.glob(f"v*/{name}"))
    return pytest.mark.parametrize("folder", folders, ids=lambda path: path.name)


def assert_still_there(now, then):
    """Fields may be added and sentences reworded, but nothing may go, and no number may change."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_still_there(now[key], value)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_still_there(*pair)
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-3, abs=1e-4)
    elif " " not in str(then):
        assert now == then


@folders_with("results.jsonl")
def test_the_bundle_gives_the_batch_row_that_it_gave(folder, tmp_path):
    flags = ["--bundle", "bundle", "--details", "--features"]
    cli("batch", "walk.csv", *flags, "--out", tmp_path / "results.jsonl", cwd=folder)
    assert_still_there(*(json.loads((each / "results.jsonl").read_text()) for each in (tmp_path, folder)))


@folders_with("strides.csv")
def test_the_strides_keep_their_columns(folder):
    now, then = gaitlens.strides(folder / "walk.csv").to_pandas(), pd.read_csv(folder / "strides.csv")
    pd.testing.assert_frame_equal(now[then.columns], then, check_dtype=False, atol=1e-4)


@folders_with("rules.yaml")
def test_the_rule_file_opens(folder):
    spec, base = rules_of(load_bundle(folder / "bundle"), "total_force", "diagnosis")
    assert read_rules((folder / "rules.yaml").read_bytes()).rule_base(spec.features) == base


def test_the_table_model_opens():
    prediction = gaitlens.TableModel(STORED / "v1" / "table.onnx").predict([6, 3, 5, 1.7])
    assert prediction.probabilities == pytest.approx({"0": 0.0306, "1": 0.5007, "2": 0.4687}, abs=1e-4)
