"""A calibration list with two walks a person. The lab is simulated, and backs no accuracy figure."""

import pytest

import gaitlens
from gaitlens.runtime.loading import load_pipeline
from tests.calibration.test_calibrate import lab_csv
from tests.cli.running import run


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Each person's second walk is another simulated one, and 8% slower."""
    folder = tmp_path_factory.mktemp("lab")
    for seed in range(10):
        (folder / f"{seed}a.csv").write_bytes(lab_csv("typical", seed))
        header, *rows = (line.partition(",") for line in lab_csv("typical", 10 + seed).decode().splitlines())
        slower = [f"{1.08 * float(time_s):.4f},{forces}" for time_s, _, forces in rows]
        (folder / f"{seed}b.csv").write_text("\n".join(["".join(header), *slower]))
    return folder


def calibrated(lab, twice):
    rows = [f"{seed}a.csv,C{seed}" for seed in range(10)] + [f"{seed}b.csv,c{seed}" for seed in range(twice)]
    (lab / "people.csv").write_text("\n".join(["file,subject", *rows]))
    run("calibrate", lab / "people.csv", "--device", "lab", "--out", lab / f"bundle{twice}")
    return lab / f"bundle{twice}"


def test_ten_people_s_second_walks_give_the_noise(lab):
    progress = gaitlens.progress([lab / "0a.csv", lab / "0b.csv"], bundle=calibrated(lab, twice=10))
    [pace] = (change for change in progress.changes if change.measure == "stride_time_s")
    # Student's t for ten people, times the 8% that each of them slowed, and a little for sampling strides.
    assert 1 < pace.noise / (2.23 * 0.08 * pace.before) < 1.2
    assert "10 healthy people who walked twice (device: lab)" in progress.noise_method


def test_nine_are_too_few_and_the_parent_s_noise_stays(lab, pipeline):
    spec = load_pipeline(calibrated(lab, twice=9)).manifest.layouts["total_force"]
    assert spec.repeat_noise == pipeline.manifest.layouts["total_force"].repeat_noise
