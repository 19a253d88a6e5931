import json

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
from tests.support import cli, feet, simulated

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
    assert over_http == json.loads(cli("assess", patient_file, "--json").stdout)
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
    assert card == json.loads(cli("models", "--json").stdout)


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
    assert error["message"] in cli("assess", tmp_path / "bad", status=2).stderr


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
