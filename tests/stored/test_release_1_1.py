"""A program written against what release 1.1 added, from its README and docs. Never edit it: mend the product instead.

It pins as the program for 1.0 does, and takes only that one's tools. Release 1.1 wrote all of release_1_1/:

- calibrated/, from ten simulated walks, so that it backs no accuracy figure; walk.csv.gz and its assessment.json;
- two table models and estimators.pickle, fitted on a made-up table, with their answers in tables.json;
- results.pickle, with one of each public result.
"""

import gzip
import io
import json
import pickle
from pathlib import Path

import bentoml
import numpy as np
import pandas as pd
import pytest

import gaitlens
from gaitlens import ReadOptions, Recording, RefusalError
from tests.stored import test_release_1_0 as old
from tests.stored.test_release_1_0 import OrNull, adds_up, as_csv, as_json, check, codes, of, run, run_json, serving

STORED = Path(__file__).parent / "release_1_1"
BUNDLE = STORED / "calibrated"
TEXT = gzip.decompress((STORED / "walk.csv.gz").read_bytes())
FORCES = pd.read_csv(io.BytesIO(TEXT))
THEN, TABLES = (json.loads((STORED / name).read_text()) for name in ("assessment.json", "tables.json"))
PROBABILITY = pytest.approx(THEN["diagnosis"]["probability"], abs=1e-3)
ROWS = TABLES["rows"]

GAIT = old.GAIT | {"shorter_swing_foot": OrNull({"left", "right"})}
GAIT |= of(
    OrNull(float),
    "step_time_s step_time_left_s step_time_right_s step_time_cv_pct stance_time_s stance_time_left_s "
    "stance_time_right_s stance_pct stance_left_pct stance_right_pct stance_time_cv_pct single_support_pct "
    "single_support_left_pct single_support_right_pct single_support_time_cv_pct double_support_time_s "
    "double_support_pct double_support_left_pct double_support_right_pct double_support_time_cv_pct "
    "phase_coordination_index_pct",
)
STANDOUT = of(str, "name label unit side") | {"value": float, "healthy_range": [float]}
FACTOR = of(str, "key label text") | {"log_odds": float, "measures": [STANDOUT]}
CALIBRATION = of(str, "device recorded_layout promise") | {"sample_rate_hz": float, "controls": int}
ASSESSMENT = old.ASSESSMENT | {
    "recording": old.RECORDING | {"device": str, "start_s": float},
    "device_validated": bool,
    "gait": GAIT,
    "healthy_ranges": {str: [float]},
    "diagnosis": old.DIAGNOSIS | {"shap": old.SHAP, "factors": [FACTOR]},
    "severity": old.SEVERITY | {"expected_stage": OrNull(float), "plausible_note": OrNull(str)},
    "calibration": OrNull(CALIBRATION),
}
REASONS = {"gap", "crossover", "stop", "start_or_end", "missed_step", "turn"}
STRIDE = {"foot": {"left", "right"}, "used": bool, "reason": OrNull(REASONS)} | of(
    OrNull(float),
    "strike_s other_toe_off_s other_strike_s toe_off_s end_s stride_time_s step_time_s stance_time_s swing_time_s "
    "single_support_time_s double_support_time_s stance_pct swing_pct single_support_pct double_support_pct "
    "initial_double_support_pct phase_deg",
)
STRIDES = {"strides": [STRIDE], "gait": GAIT, "warnings": [old.NOTE]}
PREDICTION = {
    "label": {"leaves", "stays"},
    "probabilities": of(float, "leaves stays"),
    "rules": [old.RULE],
    "shap": {"values": of(float, "age income city")} | of(float, "base_value output"),
    "shap_is_exact": bool,
    "warnings": [old.NOTE],
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BENTOML_HOME", str(tmp_path / "bentoml"))
    monkeypatch.setenv("COLUMNS", "200")
    Path("walk.csv").write_bytes(TEXT)
    for foot in ("left", "right"):
        Path(f"{foot}.csv").write_bytes(as_csv(FORCES[["time", foot]]))


def assert_same_predictions(now, then):
    for one, stored in zip(now, then, strict=True):
        check(one, PREDICTION)
        assert (one["label"], one["probabilities"]) == (
            stored["label"],
            pytest.approx(stored["probabilities"], abs=1e-5),
        )
        assert one["shap"]["values"] == pytest.approx(stored["shap"]["values"], abs=1e-4)
        assert [rule["share"] for rule in one["rules"][:3]] == pytest.approx(stored["rule_shares"], abs=1e-5)


# What 1.1 stored.


def test_a_calibrated_bundle_gives_the_numbers_that_it_gave():
    now = check(as_json(gaitlens.assess("walk.csv", bundle=BUNDLE)), ASSESSMENT)
    # Which measures a factor names is a matter of wording.
    old.assert_same_numbers(now, THEN | {"diagnosis": {k: v for k, v in THEN["diagnosis"].items() if k != "factors"}})
    assert (now["diagnosis"]["label"], now["calibration"]["device"]) == ("parkinsonian", "lab")
    assert adds_up(now["diagnosis"]["shap"])


@pytest.mark.parametrize("name", ["it2_fnn", "ml_it2_felm"])
def test_a_table_model_predicts_and_explains_as_it_did(name):
    model, then = gaitlens.TableModel(STORED / f"{name}.onnx"), TABLES["tables"][name]
    assert_same_predictions([as_json(each) for each in model.predict(pd.DataFrame(ROWS))], then)
    assert model.classes == ["leaves", "stays"]
    assert model.predict_proba(ROWS)[:, 0] == pytest.approx([each["probabilities"]["leaves"] for each in then])
    assert model.predict(ROWS[0], explain="none").shap is None
    assert "unseen_category" in codes(model.predict(ROWS[0] | {"city": "Bern"}))
    assert "IF " in str(model)


@pytest.mark.parametrize("name", ["it2_fnn", "ml_it2_felm"])
def test_a_pickled_estimator_predicts_and_exports(name):
    estimator = pickle.loads((STORED / "estimators.pickle").read_bytes())[name]
    rows, then = pd.DataFrame(ROWS[:2])[["age", "income"]], np.array(TABLES["estimators"][name])
    assert estimator.predict_proba(rows) == pytest.approx(then, abs=1e-6)
    assert estimator.get_params()
    assert str(estimator)
    table = pd.DataFrame(np.random.default_rng(0).uniform(20, 80, (100, 2)), columns=rows.columns)
    gaitlens.export_table_model(estimator, table, "again.onnx")
    assert gaitlens.TableModel("again.onnx").predict_proba(rows) == pytest.approx(then, abs=1e-5)


def test_pickled_results_open():
    stored = pickle.loads((STORED / "results.pickle").read_bytes())
    assert isinstance(stored["assessment"], gaitlens.Assessment)
    assert (stored["assessment"].diagnosis.probability, stored["assessment"].calibration.controls) == (PROBABILITY, 10)
    assert isinstance(stored["prediction"], gaitlens.TablePrediction)
    assert stored["prediction"].shap.values == pytest.approx(TABLES["tables"]["it2_fnn"][0]["shap"]["values"])
    for now in (gaitlens.strides(stored["recording"]), gaitlens.strides("walk.csv", options=stored["options"])):
        assert now.gait.stride_time_s == pytest.approx(stored["strides"].gait.stride_time_s)


# Python and the command line.


def test_devices_parts_and_a_file_for_each_foot():
    assert gaitlens.assess("left.csv", right_file="right.csv", bundle=BUNDLE).diagnosis.probability == PROBABILITY
    assert (
        run_json("assess left.csv --right-file right.csv --bundle", BUNDLE)["diagnosis"]["probability"] == PROBABILITY
    )
    assert len(gaitlens.progress(["left.csv"] * 2, right_files=["right.csv"] * 2).visits) == 2
    part = gaitlens.read("left.csv", ReadOptions(device="mine", from_s=5, to_s=25), right_file="right.csv")
    flagged = run_json("assess walk.csv --device mine --from 5 --to 25")
    for result in (as_json(gaitlens.assess(part)), flagged):
        where = check(result, ASSESSMENT)["recording"]
        assert (where["device"], where["start_s"], round(where["duration_s"])) == ("mine", 5, 20)
        assert (result["device_validated"], result["diagnosis"]["label"]) == (False, "inconclusive")
    named = Recording.from_arrays(FORCES.left, FORCES.right, sample_rate_hz=100, device="lab")
    assert gaitlens.assess(named, bundle=BUNDLE).device_validated


def test_a_16_sensor_result_has_its_filters_contributions():
    result = check(as_json(gaitlens.assess(old.TEXT)), ASSESSMENT)
    check(result["diagnosis"]["models"]["sincpd"]["filters"], [{"contribution": float, "healthy_range": [float]}])


def test_every_stride():
    table = gaitlens.strides("walk.csv")
    assert check(as_json(table), STRIDES) == run_json("strides walk.csv")
    assert table.gait.strides == table.to_pandas().used.sum() == THEN["gait"]["strides"]
    run("strides left.csv --right-file right.csv --out strides.parquet")
    assert set(pd.read_parquet("strides.parquet")) == set(table.to_arrow().column_names) >= set(STRIDE)


def test_calibrating_and_checking_a_cohort():
    Path("healthy").mkdir()
    for seed in range(10):
        Path(f"healthy/{seed}.csv").write_bytes(old.totals_of(old.sample("typical", 30, seed)))
    report = run_json("calibrate healthy --device ours --out ours --patients walk.csv")
    check(report, CALIBRATION | {"outliers": [of(str, "file message")], "patients": {str: int}})
    assert (report["device"], report["controls"], sum(report["patients"].values())) == ("ours", 10, 1)
    assert run_json("models --bundle ours")["calibration"]["device"] == "ours"

    Path("cohort.csv").write_text("file,subject,label\nwalk.csv,S1,patient\nhealthy/0.csv,S2,control\n")
    flags = "--device ours --bundle ours --workers 1 --features --strides all.csv --labels cohort.csv --report c.html"
    summary = run_json(f"batch walk.csv healthy/0.csv --out rows.csv {flags}")
    estimate = OrNull({"value": float, "interval": [float], "people": int})
    check(summary["labels"], of(estimate, "auc sensitivity specificity inconclusive") | {"people": {2}})
    added = "device device_validated start_s expected_stage shap_base_value shap_rhythm feature_stride_time_s"
    assert set(pd.read_csv("rows.csv")) >= {*GAIT, *added.split()}
    assert set(pd.read_csv("all.csv")) >= {"file", *STRIDE}
    assert "walk.csv" in Path("c.html").read_text()


def test_a_pipeline_with_text_and_gaps_goes_to_a_file_of_predictions():
    from sklearn.compose import make_column_transformer
    from sklearn.impute import SimpleImputer
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import OneHotEncoder

    from gaitlens.models import IT2FNNClassifier

    X = pd.DataFrame({"age": [23, None, 35, 58, 61, 47], "city": ["Rome", "Rome", None, "Oslo", "Oslo", "Oslo"]})
    columns = make_column_transformer((SimpleImputer(), ["age"]), (OneHotEncoder(), ["city"]))
    estimator = IT2FNNClassifier(n_rules=2, max_conditions=2, max_features=10, width_penalty=1.0)
    model = make_pipeline(columns, estimator).fit(X, ["stays"] * 3 + ["leaves"] * 3)
    gaitlens.export_table_model(model, X, "churn.onnx")
    with pytest.raises(RefusalError):
        gaitlens.TableModel("churn.onnx").predict({"age": 30, "city": "Bern"})
    X.to_csv("rows.csv", index=False, sep=";", decimal=",")
    run("predict churn.onnx rows.csv --out out.csv --decimal , --explain standard")
    out = pd.read_csv("out.csv")
    assert set(out) >= {"row", "label", "warnings", "rule", "rule_share", "rule_firing", "base_value", "shap_city"}
    assert list(out.probability_leaves) == pytest.approx(model.predict_proba(X)[:, 0], abs=1e-5)
    own = out[["probability_leaves", "probability_stays"]].max(axis=1)
    assert list(out.base_value + out.shap_age + out.shap_city) == pytest.approx(list(own), abs=1e-5)


def test_a_bento_is_built():
    from gaitlens.service import bento_image

    built = run_json("build --name pinned:1 --model", STORED / "it2_fnn.onnx")
    assert (built["tag"], Path(built["path"]).is_dir()) == ("pinned:1", True)
    assert isinstance(bento_image(BUNDLE), bentoml.images.Image)
    tag = gaitlens.TableModel(STORED / "it2_fnn.onnx").save_to_store("pinned")
    assert gaitlens.TableModel(tag).classes == ["leaves", "stays"]


# The services.


def test_the_table_service(tmp_path):
    with serving(tmp_path, "--model", STORED / "it2_fnn.onnx") as service:
        answer = service.post("/v1/predict", json={"rows": ROWS, "explain": "standard"}).json()
        assert_same_predictions(answer["predictions"], TABLES["tables"]["it2_fnn"])
        check(service.get("/v1/models").json(), of([str], "columns classes rules"))
        assert service.post("/v1/predict", json={"rows": [{"age": 1}]}).status_code == 422
        with bentoml.SyncHTTPClient(str(service.base_url)) as client:
            assert client.predict(rows=ROWS) == answer


def test_the_gait_service(tmp_path):
    with serving(tmp_path, "--bundle", BUNDLE, GAITLENS_PROBABILITY_SCALE="percent") as service:
        feet = {"file": Path("left.csv").read_bytes(), "right_file": Path("right.csv").read_bytes()}
        answer = service.post("/v1/assess", files=feet, data={"device": "lab", "from_s": 0, "to_s": 60}).json()
        assert check(answer, ASSESSMENT)["diagnosis"]["probability"] == PROBABILITY
        check(service.post("/v1/strides", files=feet).json(), STRIDES)
        assert "strike_s" in service.post("/v1/strides", files=feet, headers={"Accept": "text/csv"}).text
        with bentoml.SyncHTTPClient(str(service.base_url)) as client:
            assert client.assess(file=Path("walk.csv"), explain="none")["diagnosis"]["probability"] == PROBABILITY
            assert client.strides(file=Path("walk.csv"))["gait"] == answer["gait"]
            assert client.models()["calibration"]["device"] == "lab"

        for query, scale in (("device=lab&from=0&to=60&sampleRate=100", 100), ("probabilityScale=fraction", 1)):
            bundle = service.post(f"/fhir/$assess-gait?{query}", json=old.document(TEXT)).json()
            decimal, ranged = old.resources(bundle, "RiskAssessment")[0]["prediction"]
            assert decimal["probabilityDecimal"] / scale == PROBABILITY
            assert ranged["probabilityRange"]["low"]["value"] / 100 == PROBABILITY
