import pytest

import gaitlens
from gaitlens import ReadOptions, RefusalError
from tests.support import codes, simulated


def test_an_unvalidated_device_gives_changes_but_no_finding():
    result = gaitlens.progress([simulated("typical"), simulated()], options=ReadOptions(device="our-insole"))
    assert [warning.code for warning in result.warnings] == ["device_not_validated"]
    assert {(visit.label, visit.device_validated) for visit in result.visits} == {("inconclusive", False)}
    assert "variation went up" in result.summary


def test_mixed_devices_are_named():
    result = gaitlens.progress([simulated(), gaitlens.read(simulated(), ReadOptions(device="our-insole"))])
    assert codes(result) == {"mixed_devices", "device_not_validated"}
    assert "physionet, our-insole" in result.warnings[0].message
    assert "different devices" in result.summary
    assert [visit.device_validated for visit in result.visits] == [True, False]


def test_each_walk_needs_its_own_right_file():
    with pytest.raises(RefusalError, match="once for each walk"):
        gaitlens.progress([simulated(), simulated()], right_files=[simulated()])
