import json

import pytest

import gaitlens
from gaitlens.ehr.terms import CODE_SYSTEM
from tests.reading.formats import FORMATS
from tests.service.conformance import assert_valid, resources_in, values_in
from tests.service.messages import document_reference, observation, sampled
from tests.support import cli, feet, simulated


def operate(service, resource, status=200):
    headers = {"Content-Type": "application/fhir+json"}
    response = service.client.post("/fhir/$assess-gait", content=json.dumps(resource), headers=headers)
    assert (response.status_code, response.headers["Content-Type"]) == (status, headers["Content-Type"]), response.text
    return response.json()


def prediction(bundle):
    return resources_in(bundle, "RiskAssessment")[0]["prediction"][0]


def within_parameters(resource, *more):
    return {"resourceType": "Parameters", "parameter": [{"name": "recording", "resource": resource}, *more]}


@pytest.mark.parametrize("one_each", [False, True])
def test_a_real_walk_as_sampled_data_gives_its_files_probability(service, control_file, one_each):
    bundle = operate(service, observation(control_file.read_bytes(), one_each=one_each))
    expected = gaitlens.assess(control_file).diagnosis.probability
    assert prediction(bundle)["probabilityDecimal"] == pytest.approx(expected, abs=1e-5)


SENT = {
    "patient": lambda: observation(),
    "control, in Parameters": lambda: within_parameters(document_reference(simulated("typical"))),
    "too short": lambda: document_reference(simulated(seconds=9)),
    "another insole": lambda: document_reference(FORMATS["moticon"][0]()),
    "nobody": lambda: {key: value for key, value in document_reference().items() if key not in ("subject", "date")},
    "options": lambda: within_parameters(
        observation(), {"name": "explain", "valueCode": "full"}, {"name": "pretestProbability", "valueDecimal": 0.1}
    ),
}


@pytest.mark.parametrize("case", SENT)
def test_the_bundle_is_valid_and_whole(service, case):
    bundle = operate(service, SENT[case]())
    inside = {entry["fullUrl"] for entry in bundle["entry"]}
    references = {value for key, value in values_in(bundle) if key == "reference"}
    assert len(inside) == len(bundle["entry"])
    assert references - inside <= {"Patient/123", "Encounter/7"}
    kinds = {entry["resource"]["resourceType"] for entry in bundle["entry"]}
    assert kinds == {"DiagnosticReport", "RiskAssessment", "Observation", "Device"}
    known = {concept["code"] for concept in service.client.get("/fhir/CodeSystem/gaitlens").json()["concept"]}
    codings = [coding for key, value in values_in(bundle) if key == "coding" for coding in value]
    assert {coding["code"] for coding in codings if coding["system"] == CODE_SYSTEM} <= known
    assert_valid(bundle)


def test_subject_encounter_and_time_carry_over(service):
    sent = observation()
    bundle = operate(service, sent)
    [report] = resources_in(bundle, "DiagnosticReport")
    for resource in (report, *resources_in(bundle, "Observation")):
        assert all(resource[key] == sent[key] for key in ("subject", "encounter", "effectiveDateTime"))
    assert report["status"] == "preliminary"
    assert "For research use" in report["conclusion"]
    components = [part for each in resources_in(bundle, "Observation") for part in each.get("component", [])]
    assert {"rule", "filter", "shap"} <= {part["code"]["coding"][0]["code"] for part in components}


def test_storing_twice_makes_no_duplicates_and_merges_no_two_people(service):
    def conditions(sent):
        entries = operate(service, sent)["entry"]
        for entry in entries:
            assert entry["request"]["ifNoneExist"] == "identifier={system}|{value}".format(
                **entry["resource"]["identifier"][0]
            )
        return {entry["request"]["ifNoneExist"] for entry in entries if entry["resource"]["resourceType"] != "Device"}

    first = conditions(document_reference())
    assert first == conditions(document_reference())
    assert not first & conditions(document_reference(patient="Patient/456"))
    assert not first & conditions(document_reference(simulated(seed=1)))


def test_an_inconclusive_result_says_so_and_why(service):
    bundle = operate(service, document_reference(simulated(seconds=9)))
    [report] = resources_in(bundle, "DiagnosticReport")
    assert report["conclusionCode"][0]["coding"][0]["code"] == "inconclusive"
    assert "steady strides" in report["conclusion"]
    assert "probabilityDecimal" not in prediction(bundle)


def test_error_tokens_are_gaps(service):
    sent = observation()
    for component, force in zip(sent["component"], feet(), strict=True):
        series = sampled(force.sum(axis=1, keepdims=True))
        data = series["data"].split()
        data[500:503] = "E", "L", "E"
        component["valueSampledData"] = series | {"data": " ".join(data)}
    assert "bridged" in resources_in(operate(service, sent), "DiagnosticReport")[0]["conclusion"]


@pytest.mark.parametrize(
    ("make", "status"),
    [
        (lambda: {"resourceType": "Patient"}, 400),
        (lambda: {"resourceType": "Parameters"}, 422),
        (lambda: observation() | {"component": []}, 422),
        (lambda: observation(time="2026-02-30"), 422),
        (lambda: observation() | {"status": "entered-in-error"}, 422),
        (lambda: document_reference(b"not a walk"), 415),
        (lambda: document_reference() | {"content": [{"attachment": {"data": "@@"}}]}, 400),
    ],
)
def test_errors_are_operation_outcomes(service, make, status):
    outcome = operate(service, make(), status)
    assert outcome["resourceType"] == "OperationOutcome"
    assert_valid(outcome)


@pytest.mark.parametrize(
    ("path", "kind"),
    [
        ("metadata", "CapabilityStatement"),
        ("OperationDefinition/assess-gait", "OperationDefinition"),
        ("CodeSystem/gaitlens", "CodeSystem"),
        ("Patient/1", "OperationOutcome"),
    ],
)
def test_what_the_server_says_of_itself(service, path, kind):
    resource = service.client.get(f"/fhir/{path}").json()
    assert resource["resourceType"] == kind
    assert_valid(resource)


def test_the_command_line_and_batch_write_the_same_bundle(service, walk_file, tmp_path):
    served = operate(service, document_reference(time=None))
    assert json.loads(cli("assess", walk_file, "--fhir", "--patient", "Patient/123").stdout) == served
    (tmp_path / "people.csv").write_text("file,patient\nwalk.txt,Patient/123\n")
    (tmp_path / "x.txt").write_bytes(b"")
    cli("batch", "walk.txt", "x.txt", "--patients", "people.csv", "--out", "out.ndjson", cwd=tmp_path, status=1)
    bundle, outcome = map(json.loads, (tmp_path / "out.ndjson").read_text().splitlines())
    assert bundle["entry"] == served["entry"]
    assert outcome["resourceType"] == "OperationOutcome"
    assert_valid(bundle)
    assert_valid(outcome)
