"""A table model of each format keeps its numbers. Never rewrite a sample: add one for each new format."""

from pathlib import Path

import pytest

import gaitlens
from gaitlens.runtime.table_spec import FORMAT_VERSION

STORED = Path(__file__).parent
ROW = {"age": None, "city": "Oslo", "income (€)": 48_000, "plan": 2, "member": True}


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_each_format_has_a_sample(version):
    assert gaitlens.TableModel(STORED / f"v{version}" / "table.onnx").spec.format_version == version


def test_format_2_keeps_its_text_gaps_and_explanations():
    usual, new = gaitlens.TableModel(STORED / "v2" / "table.onnx").predict([ROW, ROW | {"city": "Rome"}])
    assert (usual.probabilities["leaves"], usual.shap.values["city"]) == pytest.approx((0.988302, 0.491163), abs=1e-6)
    assert "city is Oslo" in usual.rules[0].text
    assert [note.code for note in new.warnings] == ["unseen_category"]
