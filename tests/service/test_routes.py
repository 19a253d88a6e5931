import io

import pandas as pd
import pytest
import schemathesis
from hypothesis import given, settings
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

import gaitlens
from gaitlens import ReadOptions, RefusalError
from tests.cli.running import run, run_json
from tests.reading.formats import csv, totals
from tests.support import feet, simulated

BAD_FILES = {
    "empty": (b"", 400, "empty_file"),
    "cut gzip": (b"\x1f\x8b\x08\x00\x00", 400, "truncated"),
    "prose": (b"Dear colleague,\nthe walk is attached.\n", 415, "unknown_format"),
    "picture": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", 415, "unknown_format"),
    "standing": (b"".join(b"%.2f,350,350\n" % (i / 100) for i in range(3000)), 422, "no_walking"),
}


def conforms(service, route, response):
    """Checks a real answer, which generated requests hardly ever reach, against the OpenAPI document."""
    import jsonschema

    document = service.client.get("/openapi.json").json()
    answer = next(iter(document["paths"][route].values()))["responses"][str(response.status_code)]
    jsonschema.validate(response.json(), answer["content"]["application/json"]["schema"] | document)
    return response.json()


def test_every_door_gives_the_same_numbers_for_a_real_walk(service, patient_file):
    over_http = conforms(service, "/v1/assess", service.upload("/v1/assess", patient_file.read_bytes()))
    assert over_http == run_json("assess", patient_file)
    assert over_http == gaitlens.assess(patient_file).model_dump(mode="json")
    models = over_http["diagnosis"]["models"]
    assert models["it2_fnn"]["rules"]
    assert models["sincpd"]["filters"]
    assert models["ml_it2_felm"]["shap"]["values"]


def test_arrays_give_what_their_file_gives(service):
    left, right = feet()
    body = {"left": left.tolist(), "right": right.tolist(), "sample_rate_hz": 100, "pretest_probability": 0.1}
    from_file = service.upload("/v1/assess", simulated(), pretest_probability="0.1").json()["diagnosis"]
    assert service.client.post("/v1/assess", json=body).json()["diagnosis"] == from_file
    assert from_file["posttest_probability"] < from_file["probability"]


@pytest.mark.parametrize("task", ["assess", "strides", "progress"])
def test_a_device_a_part_and_a_file_for_each_foot_at_every_door(service, tmp_path, task):
    chosen, walk = {"device": "our-insole", "from_s": 2, "to_s": 18}, totals()
    left, right = tmp_path / "a.csv", tmp_path / "b.csv"
    for path, foot in ((left, "left"), (right, "right")):
        path.write_bytes(csv(walk[["time", foot]].set_axis(["time", "force"], axis=1)))
    arrays, walks = {"left": list(walk.left), "right": list(walk.right), "time_s": list(walk.time)}, 1
    if task == "progress":
        arrays, walks = {"walks": [arrays, arrays]}, 2
        in_python = gaitlens.progress([left, left], right_files=[right, right], options=ReadOptions(**chosen))
    else:
        in_python = getattr(gaitlens, task)(left, right_file=right, options=ReadOptions(**chosen))
    route, files = f"/v1/{task}", [("file", left.read_bytes()), ("right_file", right.read_bytes())] * walks
    answer = conforms(service, route, service.client.post(route, files=files, data=chosen))
    assert answer == in_python.model_dump(mode="json")
    assert answer == run_json(
        task, *[left, "--right-file", right] * walks, "--device=our-insole", "--from=2", "--to=18"
    )

    one_file = gaitlens.assess(csv(walk), options=ReadOptions(**chosen)).gait.model_dump()
    for result in (answer, service.client.post(route, json=arrays | chosen).json()):
        for each in result.get("visits", [result]):
            assert (each["recording"]["device"], each["recording"]["duration_s"]) == ("our-insole", 16)
            assert each["gait"] == pytest.approx(one_file)


@pytest.mark.parametrize(
    ("media_type", "load"), [("text/csv", pd.read_csv), ("application/vnd.apache.parquet", pd.read_parquet)]
)
def test_strides_come_in_the_media_type_asked_for(service, media_type, load):
    response = service.upload("/v1/strides", simulated(), headers={"Accept": media_type})
    assert response.headers["content-type"].startswith(media_type)
    pd.testing.assert_frame_equal(load(io.BytesIO(response.content)), gaitlens.strides(simulated()).to_pandas())


def test_a_sample_rate_overrides_the_times_at_every_door(service):
    walk = totals()
    expected_s = gaitlens.strides(csv(walk)).gait.stride_time_s
    walk["time"] *= 2
    arrays = {"left": list(walk.left), "right": list(walk.right), "time_s": list(walk.time), "sample_rate_hz": 100}
    for answer in (
        service.client.post("/v1/strides", json=arrays).json(),
        service.upload("/v1/strides", csv(walk), sample_rate_hz="100").json(),
        run_json("strides", "-", "--sample-rate", 100, input=csv(walk)),
    ):
        assert answer["gait"]["stride_time_s"] == pytest.approx(expected_s)
        assert "time_overridden" in [warning["code"] for warning in answer["warnings"]]


def test_each_section_has_its_own_route(service):
    typical = simulated("typical")
    diagnosis = conforms(service, "/v1/diagnose", service.upload("/v1/diagnose", typical))
    severity = conforms(service, "/v1/severity", service.upload("/v1/severity", typical))
    both = service.upload("/v1/assess", typical).json()
    assert "severity" not in diagnosis
    assert "diagnosis" not in severity
    assert severity["severity"]["stage"] in (2, 2.5, 3)
    assert "gait_looks_typical" in [warning["code"] for warning in severity["warnings"]]
    assert both["severity"]["stage"] is None
    assert "typical" in both["severity"]["reason"]


@pytest.mark.parametrize(("explain", "with_shap"), [("none", 0), ("standard", 2), ("full", 3)])
def test_explain_is_taken_from_the_query(service, explain, with_shap):
    result = service.upload(f"/v1/diagnose?explain={explain}", simulated(seconds=20)).json()
    assert sum("shap" in model for model in result["diagnosis"]["models"].values()) == with_shap


def test_progress_and_the_model_card(service):
    walks = [simulated("typical"), simulated("parkinsonian")]
    response = service.client.post("/v1/progress", files=[("file", ("walk.txt", walk)) for walk in walks])
    assert conforms(service, "/v1/progress", response) == gaitlens.progress(walks).model_dump(mode="json")
    card = conforms(service, "/v1/models", service.client.get("/v1/models"))
    assert card == run_json("models")


@pytest.mark.parametrize("task", ["activity", "phases"])
def test_imu_routes_answer_as_python_does(service, imu_samples, task):
    answer = conforms(service, f"/v1/{task}", service.upload(f"/v1/{task}", imu_samples[task]))
    assert answer == getattr(gaitlens, task)(imu_samples[task]).model_dump(mode="json")
    assert service.upload(f"/v1/{task}", simulated()).json()["error"]["code"] == "wrong_sensors"


@pytest.mark.parametrize("kind", BAD_FILES)
def test_a_bad_file_gets_the_same_refusal_at_each_door(service, tmp_path, kind):
    content, status, code = BAD_FILES[kind]
    response = service.upload("/v1/assess", content)
    error = conforms(service, "/v1/assess", response)["error"]
    assert (response.status_code, error["code"]) == (status, code)
    (tmp_path / "bad").write_bytes(content)
    with pytest.raises(RefusalError) as refused:
        run("assess", tmp_path / "bad")
    assert refused.value.message == error["message"]


@pytest.mark.parametrize(
    ("request_parts", "status"),
    [
        ({"content": b"1 2 3", "headers": {"content-type": "text/what"}}, 415),
        ({"content": b"\x80\x04N.", "headers": {"content-type": "application/vnd.bentoml+pickle"}}, 415),
        ({"content": b"{", "headers": {"content-type": "application/json"}}, 400),
        ({"content": b"[" * 5000, "headers": {"content-type": "application/json"}}, 400),
        ({"content": b"--x\r\nbroken", "headers": {"content-type": "multipart/form-data; boundary=x"}}, 400),
        ({"json": {"left": [1, 2], "right": [1]}}, 422),
        ({"files": {"file": b"1"}, "data": {"explain": "more"}}, 422),
        ({"files": {"file": b"1"}, "data": {"explian": "none"}}, 422),
        ({"files": {"file": b"1"}, "data": {"right_file": "right.csv"}}, 400),
        ({"files": [("file", b"1"), ("right_file", b"1"), ("right_file", b"2")]}, 400),
        ({"files": {"right_file": b"1"}}, 400),
    ],
)
def test_a_malformed_request_is_refused(service, request_parts, status):
    response = service.client.post("/v1/assess", **request_parts)
    assert (response.status_code, set(response.json()["error"])) == (status, {"code", "message"})


def test_generated_requests_find_no_500_and_nothing_outside_the_schema(service):
    checks = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]
    schema, answered = schemathesis.openapi.from_url(f"{service.url}/openapi.json"), set()
    for result in schema.get_all_operations():
        for mode in schemathesis.GenerationMode:

            @settings(max_examples=12)
            @given(case=result.ok().as_strategy(generation_mode=mode))
            def probe(case):
                case.call_and_validate(checks=checks)
                answered.add(case.path)

            if mode == schemathesis.GenerationMode.POSITIVE or result.ok().method == "post":
                probe()
    assert answered == set(schema.raw_schema["paths"])
