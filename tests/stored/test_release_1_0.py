"""A program written against release 1.0, from its README and docs. Never edit it: mend the product instead.

It pins names, types and meanings, through public names only, and allows added fields. It leaves the default
bundle's numbers and features free, and every sentence. It takes nothing from the other tests, so that no change to
them reaches it. Release 1.0 wrote all of release_1_0/:

- rules_*.yaml, by `gaitlens rules export` from its default bundle;
- bundle/, trained on 21 simulated walks, so that it backs no accuracy figure;
- walk.txt.gz, by `gaitlens sample`, with its assessment.json under that bundle and its features.json.
"""

import base64
import csv
import gzip
import hashlib
import io
import json
import os
import shutil
import socket
import subprocess
import sys
import time
import uuid
import zipfile
from contextlib import closing, contextmanager, redirect_stderr, redirect_stdout, suppress
from functools import cache
from http.client import HTTPConnection
from importlib.metadata import entry_points
from pathlib import Path
from unittest.mock import patch

import httpx
import jwt
import numpy as np
import pandas as pd
import psutil
import pytest
import yaml
from cryptography.hazmat.primitives.asymmetric import ec

import gaitlens
from gaitlens import ReadOptions, Recording, RefusalError

STORED = Path(__file__).parent / "release_1_0"
BUNDLE, WALK = STORED / "bundle", STORED / "walk.txt.gz"
TEXT = gzip.decompress(WALK.read_bytes())
TABLE = np.loadtxt(io.BytesIO(TEXT))
TIME_S, LEFT, RIGHT = TABLE[:, 0], TABLE[:, 1:9], TABLE[:, 9:17]
TOTALS = pd.DataFrame(TABLE[:, [0, 17, 18]], columns=["time", "left", "right"])
THEN = json.loads((STORED / "assessment.json").read_text())
PROBABILITY = pytest.approx(THEN["diagnosis"]["probability"], abs=1e-3)
STRIDE_TIME_S = pytest.approx(THEN["gait"]["stride_time_s"], abs=0.005)
PROGRAM = Path(sys.executable).parent / "gaitlens"


# The JSON. A list holds the shape of its items, and {str: shape} that of a mapping's values.


class OrNull:
    def __init__(self, shape):
        self.shape = shape


class IfPresent(OrNull):
    pass


def of(kind, names):
    return dict.fromkeys(names.split(), kind)


def check(value, shape, where="result"):
    if isinstance(shape, OrNull):
        if value is not None:
            check(value, shape.shape, where)
    elif isinstance(shape, list):
        assert isinstance(value, list), where
        for item in value:
            check(item, shape[0], f"{where}[]")
    elif isinstance(shape, dict):
        assert isinstance(value, dict), where
        for name, part in (dict.fromkeys(value, shape[str]) if str in shape else shape).items():
            assert name in value or isinstance(part, IfPresent), f"{where}.{name} is gone"
            check(value.get(name), part, f"{where}.{name}")
    elif isinstance(shape, set):
        assert value in shape, where
    else:
        assert type(value) in ((float, int) if shape is float else (shape,)), where
    return value


LABEL = {"parkinsonian", "typical", "inconclusive"}
NOTE = of(str, "code message")
BUNDLE_ID = of(str, "version sha256") | {"tag": IfPresent(str)}
RECORDING = of(str, "sha256 format") | {"layout": {"sensors16", "total_force"}} | of(float, "duration_s sample_rate_hz")
GAIT = of(int, "strides strides_left_out") | of(
    float,
    "stride_time_s swing_time_left_s swing_time_right_s cadence_steps_per_min swing_pct stride_time_cv_pct "
    "swing_time_cv_pct swing_asymmetry_pct",
)
SIMILARITY = of(float, "score percentile") | {"by_foot": of(float, "left right"), "by_part": of([float], "left right")}
RULE = {
    "number": int,
    "text": str,
    **of(float, "firing_lower firing_upper share contribution"),
    "limited_by": IfPresent({"feature": str, "value": float, "text": str}),
}
FILTER = {"sensor": int, "place": str, "top": bool} | of(float, "low_hz high_hz energy healthy_energy patient_energy")
SHAP = {
    "explains": str,
    **of(float, "base_value output"),
    "values": {str: float},
    "labels": {str: str},
    "data": IfPresent({str: float}),
}
EXPLAINED = {"votes": bool, "rules": IfPresent([RULE]), "filters": IfPresent([FILTER]), "shap": IfPresent(SHAP)}
DIAGNOSIS = {
    "label": LABEL,
    **of(OrNull(float), "probability likelihood_ratio"),
    **of(IfPresent(float), "pretest_probability posttest_probability"),
    "inconclusive_zone": OrNull([float]),
    **of(str, "summary prior limits"),
    **of([str], "reasons out_of_range main_factors"),
    "models": {str: EXPLAINED | {"probability": float}},
    "models_not_run": {str: str},
}
SEVERITY = {
    "stage": OrNull({2, 2.5, 3}),
    "probabilities": OrNull(of(float, "2 2.5 3")),
    "plausible_stages": [float],
    "reason": OrNull(str),
    "models": {str: EXPLAINED | {"stage": float, "probabilities": {str: float}}},
    "limits": str,
}
VALIDATION = {
    "method": str,
    "people": int,
    **of(float, "auc balanced_accuracy sensitivity specificity"),
    "auc_interval": [float],
    "model_aucs": {str: float},
    "severity_kappa": OrNull(float),
}
WALK_PARTS = {"recording": RECORDING, "warnings": [NOTE], "gait": GAIT, "similarity": SIMILARITY}
EVERY_ANSWER = WALK_PARTS | {"validation": OrNull(VALIDATION), "bundle": BUNDLE_ID, "notice": str}
ASSESSMENT = EVERY_ANSWER | {"diagnosis": DIAGNOSIS, "severity": SEVERITY}
CHANGE = {
    **of(str, "measure label unit"),
    **of(int, "from_visit to_visit"),
    **of(float, "before after change noise"),
    "exceeds_noise": bool,
    "direction": {"up", "down", "none"},
}
PROGRESS = {
    "visits": [WALK_PARTS | {"number": int, "label": LABEL, "probability": OrNull(float)}],
    "changes": [CHANGE],
    "warnings": [NOTE],
    "bundle": BUNDLE_ID,
    **of(str, "summary noise_method notice"),
}
IMU = {
    "recording": {"sha256": str} | of(float, "duration_s sample_rate_hz"),
    "warnings": [NOTE],
    "rules": [RULE],
    "accuracy": float,
    "bundle": BUNDLE_ID,
    **of(str, "limits notice"),
}
SPAN = of(float, "start_s end_s") | {"rules": [RULE]}
ACTIVITIES = {"level_walking", "uphill", "stairs_up", "stairs_down"}
ACTIVITY = IMU | {
    "activity": ACTIVITIES,
    "scores": dict.fromkeys(ACTIVITIES, float),
    "segments": [SPAN | {"activity": ACTIVITIES}],
}
PHASES = IMU | {"phases": [SPAN | {"phase": {"LR", "MST", "TS", "PSW", "ISW", "MSW", "TSW"}}]}
MODEL_ENTRY = of(str, "name title reads explains_with") | {"votes": bool, "auc": OrNull(float)}
MODEL_CARD = {
    "bundle": BUNDLE_ID,
    "parent": OrNull(BUNDLE_ID),
    "training": of([str], "subjects devices") | of(int, "walks seed"),
    "layouts": {str: {"models": [MODEL_ENTRY], "stages": bool, "validation": OrNull(VALIDATION)}},
    "imu": {str: {"classes": [str], "accuracy": float, "method": str}},
    "features": [of(str, "name unit label")],
    **of([str], "changes limits"),
    "notice": str,
}
DECISION = {"answer": str} | of(OrNull(float), "probability it2_fnn_probability")
RULE_CHANGE = {
    **of(BUNDLE_ID, "parent bundle"),
    **of(int, "rules_before rules_after"),
    "walks": [{"file": str, "changed": bool} | of(DECISION, "before after")],
}
BATCH_COLUMNS = {
    **of(str, "file label"),
    **of(float, "probability stage"),
    **of(str, "error error_code plausible_stages"),
    **of(float, "likelihood_ratio posttest_probability"),
    **of(str, "main_factors warnings"),
    "similarity": float,
    **GAIT,
    **of(str, "format layout"),
    "duration_s": float,
    **of(str, "sha256 bundle_version bundle_sha256 notice"),
    "format_version": int,
}


# Ways in.


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("GAITLENS_BUNDLE", raising=False)
    monkeypatch.setenv("COLUMNS", "200")
    Path("walk.txt").write_bytes(TEXT)


def run(line, *more, status=0):
    """The installed command's standard output. It runs in this process, which saves a second each time."""
    [command] = entry_points(group="console_scripts", name="gaitlens")
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with patch("sys.argv", ["gaitlens", *line.split(), *map(str, more)]), redirect_stdout(out), redirect_stderr(err):
        try:
            code = command.load()()
        except SystemExit as stop:
            code = stop.code
    assert (code or 0) == status, err.buffer.getvalue().decode()
    return out.buffer.getvalue().decode()


def run_json(line, *more, status=0):
    return json.loads(run(line, *more, "--json", status=status))


@cache
def sample(group, seconds=120, seed=0):
    file = Path(f"sample-{uuid.uuid4()}.txt")
    run(f"sample {file} --group {group} --seconds {seconds} --seed {seed}")
    return file.read_bytes()


def as_csv(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options).encode()


def totals_of(content):
    return as_csv(pd.DataFrame(np.loadtxt(io.BytesIO(content))[:, [0, 17, 18]], columns=TOTALS.columns))


def as_json(result):
    return json.loads(result.model_dump_json())


def codes(result):
    return {warning.code for warning in result.warnings}


def judged(left, right, rate_hz=100):
    return gaitlens.assess(Recording.from_arrays(left, right, sample_rate_hz=rate_hz), explain="none", bundle=BUNDLE)


def adds_up(shap):
    return shap["base_value"] + sum(shap["values"].values()) == pytest.approx(shap["output"], abs=1e-4)


def environment(**variables):
    kept = {name: value for name, value in os.environ.items() if not name.startswith("GAITLENS_")}
    return kept | {"BENTOML_DO_NOT_TRACK": "true"} | {name: str(value) for name, value in variables.items()}


def imu_table(names, rate_hz):
    time_s = np.arange(10 * rate_hz) / rate_hz
    swings = {name: np.sin(2 * np.pi * time_s / 1.1 + number) for number, name in enumerate(names)}
    return pd.DataFrame({"time": time_s, **swings, "label": "ignored"})


LEGS = imu_table([f"{side}_leg_{kind}{axis}" for side in ("right", "left") for kind in "ag" for axis in "xyz"], 25)
SHANKS = imu_table([f"{side}_shank_{channel}" for side in ("right", "left") for channel in ("ax", "az", "gy")], 100)


# What 1.0 stored.


def assert_same_numbers(now, then, where="result"):
    if isinstance(then, dict):
        for name in then.keys() - {"main_factors", "warnings", "labels", "top", "explains", "place"}:
            assert_same_numbers(now[name], then[name], f"{where}.{name}")
    elif where.endswith((".rules", ".filters")):
        # Their order is a matter of display.
        ordered = (
            sorted(each, key=lambda one: [one.get(name) for name in ("number", "sensor", "low_hz", "high_hz")])
            for each in (now, then)
        )
        assert_same_numbers(*ordered, f"{where}[]")
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_same_numbers(*pair, where)
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=2e-3, abs=2e-4), where
    elif " " not in str(then):
        assert now == then, where


def test_a_16_sensor_bundle_gives_the_numbers_that_it_gave():
    result = gaitlens.assess(WALK, explain="full", pretest_probability=0.1, options=None, bundle=BUNDLE)
    assert set(THEN["diagnosis"]["models"]) == {"it2_fnn", "ml_it2_felm", "sincpd", "q_btdnn"}
    assert_same_numbers(check(as_json(result), ASSESSMENT), THEN)


def test_every_feature_keeps_its_name_and_meaning():
    """A result shows the values that IT2-FNN reads, so the bundle is made to read each feature in turn."""
    then, now = json.loads((STORED / "features.json").read_text()), {}
    manifest = json.loads((BUNDLE / "manifest.json").read_text())
    model = manifest["layouts"]["sensors16"]["tasks"]["diagnosis"]["models"]["it2_fnn"]
    count = len(model["features"])
    for start in range(0, len(then), count):
        model["features"] = (2 * list(then))[start : start + count]
        folder = shutil.copytree(BUNDLE, Path(f"bundle-{start}"))
        (folder / "manifest.json").write_text(json.dumps(manifest))
        now |= gaitlens.assess(WALK, bundle=folder).diagnosis.models["it2_fnn"].shap.data
    assert len(then) == 127
    assert now == pytest.approx(then, rel=2e-3, abs=1e-5)


@pytest.mark.parametrize("task", ["diagnosis", "severity"])
@pytest.mark.parametrize("layout", ["sensors16", "total_force"])
def test_a_rule_file_applies_to_the_default_bundle(layout, task):
    file = STORED / f"rules_{layout}_{task}.yaml"
    written = yaml.safe_load(file.read_text(encoding="utf-8"))
    change = check(run_json("rules apply", file, "walk.txt", "--out", "edited"), RULE_CHANGE)
    assert (change["rules_after"], len(change["walks"])) == (len(written["rules"]), 1)

    # Only a parkinsonian walk gets a stage, and any one walk may be inconclusive.
    walks = (sample("parkinsonian", seed=seed) for seed in range(12))
    results = (gaitlens.assess(walk if layout == "sensors16" else totals_of(walk), bundle="edited") for walk in walks)
    result = next(each for each in results if getattr(each, task).models)
    model = getattr(result, task).models["it2_fnn"]
    assert model.rules
    for rule in model.rules:
        conditions = written["rules"][rule.number - 1]["if"]
        holds = [
            np.exp(-0.5 * np.square((value - condition["centre"]) / np.array(condition["width"])))
            for name, condition in conditions.items()
            for value in [np.clip(model.shap.data[name], *written["features"][name]["range"])]
        ]
        assert [rule.firing_lower, rule.firing_upper] == pytest.approx(np.min(holds, axis=0), abs=2e-3)


# Python.


@pytest.mark.parametrize("group", ["parkinsonian", "typical"])
def test_the_default_bundle_assesses_a_sample(group):
    result = gaitlens.assess(source=sample(group), pretest_probability=0.1)
    assert isinstance(result, gaitlens.Assessment)
    check(as_json(result), ASSESSMENT | {"validation": VALIDATION})
    diagnosis, severity, odds = result.diagnosis, result.severity, result.diagnosis.likelihood_ratio / 9
    assert (diagnosis.label, diagnosis.probability > 0.5) == (group, group == "parkinsonian")
    assert diagnosis.likelihood_ratio == pytest.approx(diagnosis.probability / (1 - diagnosis.probability), rel=1e-2)
    assert diagnosis.posttest_probability == pytest.approx(odds / (1 + odds), abs=1e-4)
    assert diagnosis.summary
    assert diagnosis.main_factors
    assert {"it2_fnn", "ml_it2_felm", "sincpd", "q_btdnn"} <= set(diagnosis.models)
    assert diagnosis.models["sincpd"].filters
    for name in ("it2_fnn", "ml_it2_felm"):
        model = as_json(result)["diagnosis"]["models"][name]
        assert model["rules"]
        assert adds_up(model["shap"])
        assert model["shap"]["output"] == pytest.approx(model["probability"], abs=1e-4)
    if group == "parkinsonian":
        assert severity.stage in severity.plausible_stages
        assert sum(severity.probabilities.values()) == pytest.approx(1, abs=1e-4)
    else:
        assert (severity.stage, bool(severity.reason)) == (None, True)
    assert 0 <= result.similarity.score <= 1
    assert 0 <= result.similarity.percentile <= 100
    assert result.recording.sha256 == hashlib.sha256(sample(group)).hexdigest()
    assert (result.recording.duration_s, result.recording.sample_rate_hz) == pytest.approx((120, 100), abs=0.02)


def test_a_sample_that_1_0_wrote_is_on_the_validated_device():
    assert "device_not_validated" not in codes(gaitlens.assess("walk.txt"))


def test_explanations_come_as_asked_and_go_into_shap():
    none, standard, full = (gaitlens.assess(TEXT, explain=level).diagnosis for level in ("none", "standard", "full"))
    assert none.probability == pytest.approx(full.probability, abs=1e-5)
    assert not any(model.rules or model.filters or model.shap for model in none.models.values())
    assert standard.models["sincpd"].shap is None
    assert len(full.models["sincpd"].shap.values) == 8
    assert adds_up(as_json(full.models["sincpd"].shap))
    shap = standard.models["it2_fnn"].shap
    explanation = shap.to_explanation()
    assert type(explanation).__name__ == "Explanation"
    assert explanation.base_values + explanation.values.sum() == pytest.approx(shap.output, abs=1e-4)


def test_a_path_bytes_and_recordings_give_the_same():
    read = gaitlens.read(source="walk.txt", options=ReadOptions())
    assert isinstance(read, Recording)
    by_rate = Recording.from_arrays(left=LEFT, right=RIGHT, sample_rate_hz=100)
    by_time = Recording.from_arrays(LEFT.tolist(), RIGHT.tolist(), time_s=TIME_S)
    for source in ("walk.txt", Path("walk.txt"), TEXT, read, gaitlens.read(TEXT, ReadOptions()), by_rate, by_time):
        assert gaitlens.assess(source, explain="none", bundle=str(BUNDLE)).diagnosis.probability == PROBABILITY
    one_force = judged(LEFT.sum(axis=1), RIGHT.sum(axis=1))
    assert (one_force.recording.layout, set(one_force.diagnosis.models)) == ("total_force", {"it2_fnn", "ml_it2_felm"})
    assert set(one_force.diagnosis.models_not_run) == {"sincpd", "q_btdnn"}


def test_progress_compares_neighbours_and_the_ends():
    result = gaitlens.progress(sources=[sample("typical"), TEXT, gaitlens.read(TEXT)], options=None, bundle=None)
    changes = check(as_json(result), PROGRESS)["changes"]
    assert {(each["from_visit"], each["to_visit"]) for each in changes} == {(1, 2), (2, 3), (1, 3)}
    measures = "similarity stride_time_s swing_pct stride_time_cv_pct swing_time_cv_pct swing_asymmetry_pct"
    assert set(measures.split()) <= {each["measure"] for each in changes}
    for each in changes:
        assert each["change"] == pytest.approx(each["after"] - each["before"], abs=1e-6)
        assert each["exceeds_noise"] == (abs(each["change"]) > each["noise"]) == (each["direction"] != "none")


def test_activities_and_phases():
    for name, table, shape, rate_hz in (("activity", LEGS, ACTIVITY, 25), ("phases", SHANKS, PHASES, 100)):
        Path("imu.csv").write_bytes(as_csv(table))
        printed = check(run_json(f"{name} imu.csv"), shape)
        options, untimed = ReadOptions(sample_rate_hz=rate_hz), as_csv(table.drop(columns="time"))
        called = check(as_json(getattr(gaitlens, name)(source=untimed, options=options, bundle=None)), shape)
        for result in (printed, called):
            spans = result.get("segments") or result["phases"]
            assert (spans[0]["start_s"], spans[-1]["end_s"]) == pytest.approx((0, 10), abs=0.1)
        with pytest.raises(RefusalError):
            getattr(gaitlens, name)(TEXT)


def test_the_estimators_fit_convert_and_explain_any_table():
    import onnxruntime
    from skl2onnx import to_onnx
    from sklearn.datasets import load_wine
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    import gaitlens.converters
    from gaitlens.models import IT2FNNClassifier, MLIT2FELMClassifier

    shared = {"class_weight": None, "random_state": 0}
    estimators = [
        IT2FNNClassifier(6, width=(0.1, 0.2), clip_quantile=0.05, fuzziness=1.5, consequent_penalty=None, **shared),
        MLIT2FELMClassifier(
            (16, 16),
            8,
            hidden_c=1e3,
            c=100.0,
            hidden_width=(0.7, 1.0),
            width=(0.6, 0.8),
            activation="tanh",
            reduction="karnik_mendel",
            kernel=False,
            scaling="standard",
            **shared,
        ),
    ]
    assert [each.n_rules for each in estimators] == [6, 8]
    assert estimators[1].hidden_rules == (16, 16)
    X, y = load_wine(return_X_y=True)
    X, names = X[:, [0, 6, 9, 12]].astype("float32"), ["alcohol", "flavanoids", "colour", "proline"]
    for estimator, precision in zip(estimators, ({}, {"precision": "single"}), strict=True):
        model = make_pipeline(StandardScaler(), estimator).fit(X, y)
        assert model.score(X, y) > 0.8
        graph = to_onnx(model, X[:1], options={id(model[-1]): {"zipmap": False, "explain": True} | precision})
        session = onnxruntime.InferenceSession(graph.SerializeToString())
        outputs = [each.name for each in session.get_outputs()]
        assert {"scores", "firing", "rule_shares", "rule_scores"} <= set(outputs)
        assert session.run(None, {"X": X})[1] == pytest.approx(model.predict_proba(X), abs=1e-2)

        gaitlens.export_table_model(model, X, "by_place.onnx", names)
        gaitlens.export_table_model(model=model, X=X, path=Path("by_name.onnx"), feature_names=names)
        by_place = gaitlens.TableModel("by_place.onnx").predict(X[0].tolist())
        by_name = gaitlens.TableModel(path="by_name.onnx").predict(row=dict(zip(names, X[0].tolist(), strict=True)))
        for prediction in (by_place, by_name):
            assert isinstance(prediction, gaitlens.TablePrediction)
            shape = {"label": str, "probabilities": {str: float}, "rules": [RULE], "shap": SHAP, "shap_is_exact": bool}
            shap = check(as_json(prediction), shape)["shap"]
            assert (prediction.label, prediction.shap_is_exact) == (str(model.predict(X[:1])[0]), True)
            assert (set(shap["values"]), adds_up(shap), bool(prediction.rules)) == (set(names), True, True)
            assert shap["output"] == pytest.approx(prediction.probabilities[prediction.label], abs=1e-4)


INSIDE_A_SERVICE = """
import json, sys
from pathlib import Path
import bentoml, gaitlens, gaitlens.service

@bentoml.service
class Triage:
    gait = bentoml.depends(gaitlens.service.GaitLens)

gait = Triage().gait
answers = {name: getattr(gait, name)(file=Path("walk.txt")) for name in ("assess", "diagnose", "severity")}
Path("bad.txt").write_text("not a walk")
try:
    gait.assess(file=Path("bad.txt"))
except bentoml.exceptions.InvalidArgument:
    answers["refused"] = True
answers["tag"] = str(gaitlens.save_to_store(name="clinic-gait", bundle=sys.argv[1]))
answers["stored"] = gaitlens.assess("walk.txt", bundle="clinic-gait:latest").model_dump(mode="json")
Path("answers.json").write_text(json.dumps(answers))
"""


def test_inside_another_service_and_in_the_model_store(tmp_path):
    variables = environment(BENTOML_HOME=tmp_path / "bentoml")
    subprocess.run([sys.executable, "-c", INSIDE_A_SERVICE, BUNDLE], env=variables, check=True)
    answers = json.loads(Path("answers.json").read_text())
    check(answers["assess"], ASSESSMENT)
    assert "severity" not in check(answers["diagnose"], EVERY_ANSWER | {"diagnosis": DIAGNOSIS})
    assert "diagnosis" not in check(answers["severity"], EVERY_ANSWER | {"severity": SEVERITY})
    assert answers["refused"]
    assert answers["tag"].startswith("clinic-gait:")
    assert answers["stored"]["bundle"]["tag"] == answers["tag"]
    assert answers["stored"]["diagnosis"]["probability"] == PROBABILITY


# Recordings.


def saved(frame, kind):
    content = io.BytesIO()
    getattr(frame, f"to_{kind}")(content, index=False)
    return content.getvalue()


def second_sheet():
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="openpyxl") as workbook:
        TOTALS.assign(time=2 * TOTALS.time)[:600].to_excel(workbook, sheet_name="other", index=False)
        TOTALS.to_excel(workbook, sheet_name="walk", index=False)
    return content.getvalue()


def moticon():
    names = [f"{foot} {what}" for foot in ("left", "right") for what in ("pressure 1[N/cm²]", "total force[N]")]
    rows = (f"{time_s:.2f}\t1.00\t{left}\t1.00\t{right}" for time_s, left, right in TOTALS.to_numpy())
    return "\n".join(["# Start time: 01.02.2024 10:00:00.000", "\t".join(["# time", *names]), *rows, ""]).encode()


def loadsol():
    rows = (f"{time_s:.3f}\t{left}\t{time_s:.3f}\t{right}\t" for time_s, left, right in TOTALS.to_numpy())
    header = ["walk.loadflux", "comment", "\tABC123-L\t\tABC123-R\t", "Time[secs]\tForce[N]\tTime[secs]\tForce[N]\t"]
    return "\n".join([*header, *rows, ""]).encode()


def pedar():
    cells, shares = [str(number) for number in range(1, 100)], np.linspace(1, 2, 99) / 150
    lines = ["file name:  walk.sol\tdate/time  01.02.24 10.00", "pressure values in  kPa", "", "mask definition: "]
    lines += [*(f"{foot} insole: {','.join(cells)}" for foot in ("left", "right")), ""]
    lines.append("\t".join(["time[secs]", *cells, *cells, ""]))
    table = np.c_[TOTALS.time, np.outer(TOTALS.left, shares), np.outer(TOTALS.right, shares)]
    return "\n".join([*lines, *(199 * "%.3f\t" % tuple(row) for row in table), ""]).encode()


SENSORS = pd.DataFrame(TABLE[:, :17], columns=["Time", *(f"{side}{n}" for side in "LR" for n in range(1, 9))])
FORMATS = {
    "sensors by name": (lambda: as_csv(SENSORS.iloc[:, ::-1]), "physionet"),
    "without the totals": (lambda: as_csv(SENSORS, header=False), "physionet"),
    "moticon": (moticon, "moticon"),
    "loadsol": (loadsol, "loadsol"),
    "pedar": (pedar, "pedar"),
    "xlsx": (lambda: saved(TOTALS, "excel"), "table"),
    "parquet": (lambda: saved(TOTALS, "parquet"), "table"),
    "bare tsv": (lambda: as_csv(TOTALS, sep="\t", header=False), "table"),
    "gzip": (lambda: gzip.compress(as_csv(TOTALS)), "table"),
    "utf-16": (lambda: as_csv(TOTALS).decode().replace("\n", "\r\n").encode("utf-16"), "table"),
    "decimal commas": (lambda: b"A title\n" + as_csv(TOTALS, sep=";", decimal=","), "table"),
    "an index": (lambda: as_csv(TOTALS.rename(columns={"left": "Left force [N]"}), index=True), "table"),
    "milliseconds": (lambda: as_csv(TOTALS.assign(time=(1000 * TOTALS.time).round())), "table"),
    "timestamps": (lambda: as_csv(TOTALS.assign(time=pd.date_range("2026", periods=3000, freq="10ms"))), "table"),
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_is_read_by_its_content(name):
    write, reported = FORMATS[name]
    result = gaitlens.assess(write(), explain="none")
    assert result.gait.stride_time_s == STRIDE_TIME_S
    assert result.recording.layout == ("sensors16" if reported == "physionet" else "total_force")
    if name == reported:
        assert result.recording.format == reported


ODD = pd.DataFrame({"a": TOTALS.right, "b": (1e6 * TOTALS.time).round(), "c": TOTALS.left / 2, "d": TOTALS.left / 2})
AMBIGUOUS = [
    (lambda: as_csv(TOTALS[["left", "right"]], header=False), {"sample_rate_hz": 100}),
    (lambda: as_csv(ODD), {"time_column": "b", "time_unit": "us", "left_column": "c,d", "right_column": "1"}),
    (lambda: as_csv(TOTALS, sep=";", decimal=","), {"decimal": ","}),
    (second_sheet, {"sheet": 2}),
]


@pytest.mark.parametrize(("write", "options"), AMBIGUOUS)
def test_reading_options_at_every_door(service, write, options):
    Path("odd").write_bytes(content := write())
    flags = [each for name, value in options.items() for each in ("--" + name.removesuffix("_hz"), value)]
    flags[::2] = [flag.replace("_", "-") for flag in flags[::2]]
    results = [
        as_json(gaitlens.assess(content, options=ReadOptions(**options))),
        run_json("assess odd", *flags),
        service.post("/v1/assess", files={"file": content}, data=options).json(),
        service.post("/v1/assess", files={"file": content}, params=options).json(),
    ]
    for result in results:
        assert result["gait"]["stride_time_s"] == STRIDE_TIME_S
        assert result["gait"]["swing_time_left_s"] == pytest.approx(THEN["gait"]["swing_time_left_s"], abs=0.005)


def with_heel(values):
    return np.c_[values, LEFT[:, 1:]], RIGHT


def running():
    cycle = (TIME_S / 0.72 + np.array([[0], [0.5]])) % 1
    return 1500 * np.sin(np.pi * np.minimum(cycle / 0.375, 1))


@pytest.mark.parametrize(
    ("arrays", "code"),
    [
        (40 + np.random.default_rng(0).normal(size=(2, 3000)), "no_walking"),
        ((LEFT, 0 * RIGHT), "missing_foot"),
        ((LEFT, LEFT), "same_foot_twice"),
        ((LEFT, RIGHT, 20), "bad_sample_rate"),
        ((LEFT, RIGHT, 5000), "bad_sample_rate"),
    ],
)
def test_what_is_no_walk_is_refused(arrays, code):
    with pytest.raises(RefusalError) as refusal:
        judged(*arrays)
    assert (refusal.value.code, type(refusal.value.message)) == (code, str)


@pytest.mark.parametrize(
    ("arrays", "code"),
    [
        (running(), "running"),
        ((LEFT, RIGHT, 200), "implausible_timing"),
        (with_heel(0 * TIME_S), "dead_sensor"),
        (with_heel(np.minimum(LEFT[:, 0], LEFT[:, 0].max() / 2)), "saturated_sensor"),
        ((LEFT[:, ::-1], RIGHT[:, ::-1]), "unlike_training"),
    ],
)
def test_a_doubtful_walk_is_inconclusive(arrays, code):
    result = judged(*arrays)
    check(as_json(result), ASSESSMENT)
    assert (result.diagnosis.label, result.severity.stage, code in codes(result)) == ("inconclusive", None, True)
    assert result.diagnosis.reasons
    assert result.diagnosis.out_of_range or code != "unlike_training"


def test_short_walks_gaps_and_other_devices():
    with pytest.raises(RefusalError):
        judged(LEFT[:200], RIGHT[:200])
    few, short = judged(LEFT[:750], RIGHT[:750]), judged(LEFT[:1600], RIGHT[:1600])
    assert (few.diagnosis.label, few.diagnosis.probability, few.gait.strides >= 4) == ("inconclusive", None, True)
    assert ("short_walk" in codes(short), short.diagnosis.probability is None) == (True, False)
    whole, holed = (gaitlens.assess(as_csv(table)) for table in (TOTALS, TOTALS.drop(range(1000, 1005))))
    assert (holed.gait.strides, bool(codes(holed) - codes(whole))) == (whole.gait.strides, True)
    assert "device_not_validated" in codes(gaitlens.assess(moticon()))


# The command line.


def test_the_program_and_its_exit_statuses():
    def started(*arguments, **variables):
        return subprocess.run([PROGRAM, *arguments], capture_output=True, text=True, env=environment(**variables))

    done = started("assess", "walk.txt", "--json", GAITLENS_BUNDLE=BUNDLE)
    assert (done.returncode, json.loads(done.stdout)["diagnosis"]["probability"]) == (0, PROBABILITY)
    Path("bad.txt").write_text("not a walk")
    refused = started("assess", "bad.txt", "--json")
    error = check(json.loads(refused.stdout), {"error": NOTE})["error"]
    assert (refused.returncode, error["code"] in refused.stderr) == (2, True)


def test_assess_progress_and_models():
    run("sample sample.txt")
    assert Path("sample.txt").read_bytes() == sample("parkinsonian")
    assert "parkinsonian" in run("assess sample.txt --report report.html").lower()
    result = check(run_json("assess walk.txt --explain none --pretest-probability 0.1 --bundle", BUNDLE), ASSESSMENT)
    assert result["diagnosis"]["posttest_probability"] == pytest.approx(THEN["diagnosis"]["posttest_probability"], 1e-2)
    assert "rules" not in result["diagnosis"]["models"]["it2_fnn"]
    check(run_json("progress sample.txt walk.txt --report progress.html"), PROGRESS)
    for page in ("report.html", "progress.html"):
        assert "</html>" in Path(page).read_text(encoding="utf-8")
    assert run("models")
    assert set(check(run_json("models"), MODEL_CARD)["layouts"]) >= {"sensors16", "total_force"}
    assert run_json("models --bundle", BUNDLE)["bundle"] == THEN["bundle"]


@pytest.mark.parametrize("fault", ["damaged", "newer"])
def test_a_damaged_or_newer_bundle_is_refused(fault):
    folder = shutil.copytree(BUNDLE, Path("bundle"))
    manifest = json.loads((folder / "manifest.json").read_text())
    if fault == "damaged":
        (folder / "sincpd.onnx").write_bytes(b"")
    else:
        (folder / "manifest.json").write_text(json.dumps(manifest | {"format_version": 1000}))
    code = run_json("models --bundle bundle", status=2)["error"]["code"]
    assert code == {"damaged": "bundle_damaged", "newer": "bundle_too_new"}[fault]


def test_rules_are_exported_edited_and_learned():
    run("rules export --out rules.yaml")
    assert not run_json("rules apply rules.yaml walk.txt --out same")["walks"][0]["changed"]
    edited, default = (run_json("assess walk.txt", *more) for more in (["--bundle", "same"], []))
    assert edited["diagnosis"]["probability"] == pytest.approx(default["diagnosis"]["probability"], abs=1e-3)
    assert run_json("models --bundle same")["parent"] == default["bundle"]
    run("rules apply rules.yaml --out same", status=2)

    run("rules export --task severity --layout total_force --out other.yaml")
    shape = {"format_version": int, "layout": {"total_force"}, "task": {"severity"}}
    shape["features"] = {str: of(str, "means unit") | {"range": [float]}}
    shape["rules"] = [{"if": {str: {"centre": float, "width": [float]}}, "then": {str: float}}]
    check(yaml.safe_load(Path("other.yaml").read_text(encoding="utf-8")), shape)

    rules = yaml.safe_load(Path("rules.yaml").read_text(encoding="utf-8"))
    first = rules["rules"][0]
    rules["rules"].append({"if": dict(list(first["if"].items())[:1]), "then": "parkinsonian"})
    Path("more.yaml").write_text(yaml.safe_dump(rules, sort_keys=False))
    change = run_json("rules apply more.yaml --out more")
    assert change["rules_after"] == change["rules_before"] + 1
    result = gaitlens.assess(TEXT, bundle="more")
    assert (result.validation, "edited_bundle" in codes(result)) == (None, True)

    Path("labelled.csv").write_text("file,subject,label\nwalk.txt,S1,typical\n")
    line = "rules learn labelled.csv --out learned --coverage 100 --narrowing 0.5 --bundle"
    learned = check(run_json(line, BUNDLE), RULE_CHANGE)
    assert learned["rules_after"] > learned["rules_before"]
    check(run_json("rules learn labelled.csv --out learned-by-default"), RULE_CHANGE)


def test_a_cohort_is_evaluated_and_trained():
    Path("walks").mkdir()
    lines = ["file,subject,label,stage,study,sex,age,updrs"]
    for n in range(16):
        patient = n < 8
        Path(f"walks/{n}.csv").write_bytes(totals_of(sample("parkinsonian" if patient else "typical", 25, n)))
        label = (["parkinsonian", "patient", "PD", "1"] if patient else ["typical", "control", "healthy", "0"])[n % 4]
        stage = (2, 2.5, 3)[n % 3] if patient else ""
        lines.append(f"walks/{n}.csv,S{n},{label},{stage},lab,{('male', 'female')[n % 2]},{60 + n},{20 - n}")
    Path("cohort.csv").write_text("\n".join(lines))
    assert "Consensus" in run("evaluate cohort.csv --out evaluation --quick --workers 1")
    assert {"evaluation.json", "validation.md", ".checkpoints"} <= {each.name for each in Path("evaluation").iterdir()}
    run("train cohort.csv --evaluation evaluation/evaluation.json --version lab-1 --out lab --quick --workers 1")
    assert isinstance(json.loads(Path("lab/manifest.json").read_text())["format_version"], int)
    card = check(run_json("models --bundle lab"), MODEL_CARD)
    assert card["bundle"]["version"] == "lab-1"
    assert not card["layouts"]["total_force"]["stages"], "stage 3 has only two people"
    assert set(card["training"]["subjects"]) == {f"S{n}" for n in range(16)}
    assert "device_not_validated" not in codes(gaitlens.assess("walks/0.csv", bundle="lab"))


# Batch jobs.


@pytest.fixture(scope="module")
def scheduler():
    from distributed import LocalCluster

    place = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, memory_limit=None, **place) as cluster:
        yield cluster.scheduler_address


def test_a_batch_row_for_each_file_and_resuming():
    Path("walks").mkdir()
    for name, content in {"walks/b.txt": TEXT, "walks/.hidden": TEXT, "walks/a.txt": b"no", "=1.dat": TEXT}.items():
        Path(name).write_bytes(content)
    with zipfile.ZipFile("more.zip", "w") as archive:
        archive.writestr("c.txt", TEXT)
    line = "batch walks *.dat more.zip --out results.csv --details --workers 1 --pretest-probability 0.1 --bundle"
    assert run_json(line, BUNDLE, status=1).items() >= {"files": 4, "scored_now": 4, "failed": 1}.items()
    assert Path(".results.csv.journal").is_file()
    assert run_json(line, BUNDLE, status=1)["scored_now"] == 0
    with Path("results.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    pinned = [*BATCH_COLUMNS, "assessment"]
    assert [name for name in rows[0] if name in pinned] == pinned
    assert [Path(row["file"]).as_posix() for row in rows] == ["'=1.dat", "more.zip/c.txt", "walks/a.txt", "walks/b.txt"]
    assert [row["label"] for row in rows] == ["parkinsonian", "parkinsonian", "", "parkinsonian"]
    assert [bool(row["error"] and row["error_code"]) for row in rows] == [False, False, True, False]

    row, whole = rows[0], check(json.loads(rows[0]["assessment"]), ASSESSMENT)
    numbers = {name: THEN["diagnosis"][name] for name in ("probability", "likelihood_ratio", "posttest_probability")}
    numbers |= THEN["gait"] | {"stage": THEN["severity"]["stage"], "similarity": THEN["similarity"]["score"]}
    assert {name: float(row[name]) for name in numbers} == pytest.approx(numbers, rel=2e-3)
    assert [float(each) for each in row["plausible_stages"].split("; ")] == THEN["severity"]["plausible_stages"]
    assert row["warnings"].split("; ") == [warning["code"] for warning in whole["warnings"]]
    assert row["main_factors"] == "; ".join(whole["diagnosis"]["main_factors"])
    assert [row[name] for name in ("format", "layout", "duration_s")] == ["physionet", "sensors16", "30.0"]
    assert (row["sha256"], row["notice"]) == (hashlib.sha256(TEXT).hexdigest(), whole["notice"])
    assert {"version": row["bundle_version"], "sha256": row["bundle_sha256"]} == THEN["bundle"]


def test_each_batch_format_on_a_cluster(scheduler):
    from pyarrow import parquet

    shared = ["--scheduler", scheduler, "--pretest-probability", 0.1, "--bundle", BUNDLE]
    Path("patients.csv").write_text("file,patient\nwalk.txt,Patient/123\nbad.txt,Patient/9\n")
    Path("bad.txt").write_text("not a walk")
    run("batch walk.txt --out results.parquet", *shared)
    run("batch walk.txt --out results.jsonl", *shared)
    run("batch walk.txt bad.txt --patients patients.csv --out bundles.ndjson", *shared, status=1)
    for row in (*parquet.read_table("results.parquet").to_pylist(), json.loads(Path("results.jsonl").read_text())):
        check(row, BATCH_COLUMNS | of({None}, "error error_code"))
        assert (row["probability"], "assessment" in row) == (PROBABILITY, False)
    bad, good = map(json.loads, Path("bundles.ndjson").read_text().splitlines())
    assert (bad["resourceType"], bad["meta"]["source"]) == ("OperationOutcome", "bad.txt")
    assert good["meta"]["source"] == "walk.txt"
    assert_transaction(good, THEN)


# The service.

KEY, ORIGIN, ISSUER, PUBLIC_URL = "a-key", "https://app.example.org", "https://ehr.example.org", "https://example.org"


@contextmanager
def serving(folder, *flags, **variables):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    command = [str(part) for part in (PROGRAM, "serve", "--host", "127.0.0.1", "--port", port, *flags)]
    log, variables = folder / "service.log", environment(BENTOML_HOME=folder / "bentoml", **variables)
    with log.open("wb") as output:
        process = psutil.Popen(command, stdout=output, stderr=output, cwd=folder, env=variables)
    try:
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=120, trust_env=False) as client:
            deadline = time.monotonic() + 300
            while True:
                assert process.poll() is None, log.read_text()
                assert time.monotonic() < deadline, log.read_text()
                with suppress(httpx.TransportError):
                    if client.get("/readyz").status_code == 200:
                        break
                time.sleep(0.2)
            yield client
    finally:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            process.terminate()
            psutil.wait_procs([process], 30)
            for member in family:
                with suppress(psutil.NoSuchProcess):
                    member.kill()


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("plain"), "--workers", 1) as client:
        yield client


def test_the_routes(service):
    def post(route, content, **fields):
        return service.post(route, files={"file": ("walk.txt", content)}, data=fields).raise_for_status().json()

    walk, typical = sample("parkinsonian"), sample("typical")
    expected = as_json(gaitlens.assess(walk, pretest_probability=0.1))
    assert_same_numbers(check(post("/v1/assess", walk, pretest_probability=0.1), ASSESSMENT), expected)
    diagnosed = check(post("/v1/diagnose", walk, explain="none"), EVERY_ANSWER | {"diagnosis": DIAGNOSIS})
    assert ("severity" in diagnosed, "rules" in diagnosed["diagnosis"]["models"]["it2_fnn"]) == (False, False)
    staged = check(post("/v1/severity", typical), EVERY_ANSWER | {"severity": SEVERITY | {"stage": float}})
    assert "diagnosis" not in staged
    assert "gait_looks_typical" in [warning["code"] for warning in staged["warnings"]]
    visits = check(service.post("/v1/progress", files=[("file", typical), ("file", TEXT)]).json(), PROGRESS)["visits"]
    assert [round(visit["recording"]["duration_s"]) for visit in visits] == [120, 30]
    check(post("/v1/activity", as_csv(LEGS)), ACTIVITY)
    check(post("/v1/phases", as_csv(SHANKS)), PHASES)
    assert check(service.get("/v1/models").json(), MODEL_CARD)["bundle"] == expected["bundle"]

    arrays = {"left": TOTALS.left.tolist(), "right": TOTALS.right.tolist(), "sample_rate_hz": 100}
    sent = check(service.post("/v1/assess", json=arrays, params={"pretest_probability": 0.2}).json(), ASSESSMENT)
    assert (sent["gait"]["stride_time_s"], sent["diagnosis"]["pretest_probability"]) == (STRIDE_TIME_S, 0.2)

    for route in ("/", "/docs"):
        assert "text/html" in service.get(route).raise_for_status().headers["Content-Type"]
    routes = {f"/v1/{name}" for name in ("assess", "diagnose", "severity", "progress", "activity", "phases", "models")}
    assert routes <= set(service.get("/openapi.json").json()["paths"])
    assert service.get("/livez").status_code == 200


def test_refusals_and_metrics(service):
    over_an_hour = pd.DataFrame(np.tile(TABLE[::2, 17:], (122, 1)))
    too_long = {"files": {"file": as_csv(over_an_hour, header=False)}, "data": {"sample_rate_hz": 50}}
    refused = [
        ({"files": {"file": b"not a walk"}}, (400, 415, 422)),
        ({"files": {"file": TEXT}, "data": {"explain": "all"}}, (400, 422)),
        ({"data": {"file": str(Path("walk.txt").absolute())}}, (400, 415, 422)),
        (too_long, (413,)),
    ]
    for request, statuses in refused:
        response = service.post("/v1/assess", **request)
        assert response.status_code in statuses
        check(response.json(), {"error": NOTE})
    for walk in (sample("parkinsonian"), sample("parkinsonian", 9)):
        service.post("/v1/assess", files={"file": walk}).raise_for_status()
    lines = service.get("/metrics").text.splitlines()
    for name, *labels in [
        ("gaitlens_labels_total{", 'label="parkinsonian"', 'layout="sensors16"'),
        ("gaitlens_inconclusive_total{", 'reason="'),
        ("gaitlens_refusals_total{", 'code="'),
        ("gaitlens_probability_bucket{",),
        ("gaitlens_latency_seconds_bucket{", 'route="/v1/assess"'),
    ]:
        assert any(line.startswith(name) and all(label in line for label in labels) for line in lines), name


def test_the_settings(tmp_path):
    private = ec.generate_private_key(ec.SECP384R1())
    public = jwt.get_algorithm_by_name("ES384").to_jwk(private.public_key(), as_dict=True) | {"kid": "1"}
    Path("issuers.json").write_text(json.dumps({ISSUER: {"jku": f"{ISSUER}/jwks", "keys": [public]}}))
    settings = {"API_KEY": KEY, "WORKERS": 1, "MAX_REQUESTS": 1, "TIMEOUT_S": 3, "CORS_ORIGINS": f"{ORIGIN},{ISSUER}"}
    settings |= {"CDS_ISSUERS": tmp_path / "issuers.json", "PUBLIC_URL": PUBLIC_URL}
    variables = {f"GAITLENS_{name}": value for name, value in settings.items()}
    with serving(tmp_path, "--bundle", BUNDLE, **variables) as client:

        def assess(headers):
            return client.post("/v1/diagnose?explain=none", files={"file": TEXT}, headers=headers)

        def hook(token):
            request = hook_request({"observation": None, "document": None})
            return client.post(CDS_ROUTE, json=request, headers={"Authorization": f"Bearer {token}"}).status_code

        assert [assess(headers).status_code for headers in ({}, {"X-API-Key": "another"})] == [401, 401]
        for headers in ({"X-API-Key": KEY}, {"Authorization": f"Bearer {KEY}"}):
            assert assess(headers).json()["diagnosis"]["probability"] == PROBABILITY

        now = int(time.time())
        claims = {"iss": ISSUER, "aud": PUBLIC_URL + CDS_ROUTE, "iat": now, "exp": now + 300, "jti": "once"}
        token = jwt.encode(claims, private, "ES384", {"kid": "1", "jku": f"{ISSUER}/jwks"})
        assert [hook(KEY), hook(token), hook(token)] == [401, 200, 401]

        for origin, allowed in ((ORIGIN, ORIGIN), ("https://other.example.org", None)):
            answer = client.options(CDS_ROUTE, headers={"Origin": origin, "Access-Control-Request-Method": "POST"})
            assert answer.headers.get("Access-Control-Allow-Origin") == allowed

        # An upload that never arrives holds the one place, until its time is up.
        request = httpx.Request("POST", client.base_url, files={"file": TEXT}, headers={"X-API-Key": KEY})
        with closing(HTTPConnection("127.0.0.1", client.base_url.port, timeout=120)) as stalled:
            stalled.request("POST", "/v1/assess", headers={**request.headers, "Expect": "100-continue"})
            assert stalled.sock.recv(4096).startswith(b"HTTP/1.1 100")
            assert assess({"X-API-Key": KEY}).status_code == 429
            assert stalled.getresponse().status == 408


# FHIR and CDS Hooks.

SYSTEM, OPERATION, CDS_ROUTE = "urn:gaitlens:fhir:CodeSystem:gaitlens", "/fhir/$assess-gait", "/cds-services/gaitlens"
WHEN = "2026-03-01T10:00:00Z"


def coded(code):
    return {"coding": [{"system": SYSTEM, "code": code}]}


def code_of(concept):
    return concept["coding"][0]["code"]


def document(content, patient="Patient/123"):
    attachment = {"contentType": "text/plain", "data": base64.b64encode(content).decode()}
    about = {"status": "current", "type": coded("gait-recording"), "subject": {"reference": patient}, "date": WHEN}
    return {"resourceType": "DocumentReference", **about, "content": [{"attachment": attachment}]}


def observation(forces, when=WHEN):
    sampled = {"origin": {"value": 0, "unit": "N"}, "factor": 1, "period": 10}
    components = [
        {
            "code": coded(code),
            "valueSampledData": sampled
            | {"dimensions": values[0].size, "data": " ".join(map(str, values.ravel().tolist()))},
        }
        for code, values in forces.items()
    ]
    about = {"subject": {"reference": "Patient/123"}, "encounter": {"reference": "Encounter/7"}}
    about |= {"status": "final", "code": coded("gait-recording"), "effectiveDateTime": when}
    return {"resourceType": "Observation", **about, "component": components}


def hook_request(prefetch):
    found = {
        name: resource and {"resourceType": "Bundle", "type": "searchset", "entry": [{"resource": resource}]}
        for name, resource in prefetch.items()
    }
    context = {"userId": "Practitioner/1", "patientId": "123"}
    return {"hook": "patient-view", "hookInstance": str(uuid.uuid4()), "context": context, "prefetch": found}


def resources(bundle, kind):
    return [entry["resource"] for entry in bundle["entry"] if entry["resource"]["resourceType"] == kind]


def observations(bundle):
    return {code_of(each["code"]): each for each in resources(bundle, "Observation")}


def assert_transaction(bundle, result):
    """That it says what the JSON `result` says, of a parkinsonian walk of Patient/123."""
    assert (bundle["resourceType"], bundle["type"], resources(bundle, "Condition")) == ("Bundle", "transaction", [])
    assert all(entry["request"]["ifNoneExist"] for entry in bundle["entry"])
    [report], [risk] = resources(bundle, "DiagnosticReport"), resources(bundle, "RiskAssessment")
    assert (report["status"], code_of(report["conclusionCode"][0])) == ("preliminary", "parkinsonian")
    assert report["conclusion"]
    assert report["subject"]["reference"] == risk["subject"]["reference"] == "Patient/123"
    assert risk["prediction"][0]["probabilityDecimal"] == pytest.approx(result["diagnosis"]["probability"], abs=1e-3)
    assert code_of(risk["prediction"][0]["outcome"]) == "49049000"
    versions = {each["value"] for device in resources(bundle, "Device") for each in device.get("version", [])}
    assert versions >= {result["bundle"]["version"], result["bundle"]["sha256"]}

    found = observations(bundle)
    assert code_of(found["hoehn-yahr-stage"]["valueCodeableConcept"]) == f"stage-{result['severity']['stage']:g}"
    measures = {name: result["gait"][name] for name, kind in GAIT.items() if kind is float}
    for name, value in (measures | {"similarity": result["similarity"]["score"]}).items():
        quantity, [healthy] = found[name]["valueQuantity"], found[name]["referenceRange"]
        assert (quantity["value"], quantity["system"]) == (pytest.approx(value, rel=2e-3), "http://unitsofmeasure.org")
        assert healthy["low"]["value"] <= healthy["high"]["value"]
    for name, model in result["diagnosis"]["models"].items():
        assert found[name]["valueQuantity"]["value"] == pytest.approx(model["probability"], abs=1e-3)
    components = {code_of(each["code"]) for name in ("it2_fnn", "sincpd") for each in found[name]["component"]}
    assert components >= {"rule", "filter", "shap", "shap-base"}


def test_the_fhir_operation(service):
    def operate(resource):
        return service.post(OPERATION, content=json.dumps(resource), headers={"Content-Type": "application/fhir+json"})

    Path("sample.txt").write_bytes(walk := sample("parkinsonian"))
    result = as_json(gaitlens.assess(walk))
    assert_transaction(json.loads(run("assess sample.txt --fhir --patient Patient/123")), result)
    first, second = (operate(document(walk)).json() for _ in range(2))
    assert_transaction(first, result)
    assert [entry["request"] for entry in first["entry"]] == [entry["request"] for entry in second["entry"]]

    sides = {"left": LEFT, "right": RIGHT}
    for forces in (
        {f"force-{side}": values for side, values in sides.items()},
        {f"force-{side}": values.sum(axis=1).round(2) for side, values in sides.items()},
        {f"force-{side}-{n + 1}": values[:, n] for side, values in sides.items() for n in range(8)},
    ):
        sent = observation(forces)
        data = sent["component"][0]["valueSampledData"]
        data["data"] = " ".join(["L", "U", "E", *data["data"].split()[3:]])
        bundle = operate(sent).raise_for_status().json()
        [report] = resources(bundle, "DiagnosticReport")
        assert (report["encounter"]["reference"], report["effectiveDateTime"]) == ("Encounter/7", WHEN)
        assert observations(bundle)["stride_time_s"]["valueQuantity"]["value"] == STRIDE_TIME_S

    parameters = [
        {"name": "recording", "resource": document(as_csv(TOTALS[["left", "right"]]))},
        {"name": "explain", "valueCode": "none"},
        {"name": "pretestProbability", "valueDecimal": 0.1},
        {"name": "sampleRate", "valueDecimal": 100},
    ]
    found = observations(operate({"resourceType": "Parameters", "parameter": parameters}).raise_for_status().json())
    assert found["stride_time_s"]["valueQuantity"]["value"] == STRIDE_TIME_S

    refused = operate(document(as_csv(TOTALS.assign(right=TOTALS.left))))
    assert (refused.status_code, refused.json()["resourceType"]) == (422, "OperationOutcome")
    assert "same_foot_twice" in refused.json()["issue"][0]["diagnostics"]
    for route, kind in [
        ("metadata", "CapabilityStatement"),
        ("OperationDefinition/assess-gait", "OperationDefinition"),
        ("CodeSystem/gaitlens", "CodeSystem"),
    ]:
        assert service.get(f"/fhir/{route}").json()["resourceType"] == kind


def test_cds_hooks(service):
    def hook(**prefetch):
        return service.post(CDS_ROUTE, json=hook_request(prefetch))

    [offered] = [each for each in service.get("/cds-services").json()["services"] if each["id"] == "gaitlens"]
    assert offered["hook"] == "patient-view"
    assert all("gait-recording" in offered["prefetch"][key] for key in ("observation", "document"))
    older = observation({"force-left": LEFT, "force-right": RIGHT}, "2025-01-01T10:00:00Z")
    for other in (None, older):
        [card] = hook(observation=other, document=document(sample("parkinsonian"))).json()["cards"]
        check(card, of(str, "summary detail indicator") | {"source": {"label": str}})
        assert "parkinsonian" in card["summary"].lower()
        assert "2026-03-01" in card["detail"]
    assert hook(observation=None, document=None).json() == {"cards": []}
    assert hook(document=None).status_code == 412
    wrong = hook(observation=None, document=document(TEXT, "Patient/456"))
    assert (wrong.status_code, wrong.json()["error"]["code"]) == (422, "wrong_patient")
