import pytest

from gaitlens import RefusalError
from gaitlens.evaluation.outside import check_outside, load_outside


def test_no_one_on_foot_switches_gets_a_label_until_ten_controls_calibrate_them(data, pipeline):
    figures = check_outside(pipeline.bundle, load_outside(data / "gaitndd.zip"), seed=0, draws=3)
    assert figures["people"] == {"control": 16, "park": 15, "hunt": 20, "als": 13}
    assert all(labels["inconclusive"] == 1 for labels in figures["uncalibrated"]["labels"].values())
    controls, patients = (figures["calibrated"]["labels"][group] for group in ("control", "park"))
    assert controls["typical"] > controls["parkinsonian"]
    assert patients["parkinsonian"] > patients["typical"]
    assert figures["stage"]["people"] == 15


def test_another_folder_is_refused(tmp_path):
    with pytest.raises(RefusalError, match="gaitndd"):
        load_outside(tmp_path)
