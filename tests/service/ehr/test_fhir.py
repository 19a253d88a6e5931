import base64
import hashlib
import io
import json
import math
import uuid
import zipfile

import pytest

import gaitlens
from gaitlens.ehr.terms import CODE_SYSTEM
from gaitlens.signals.measures import GAIT_MEASURES
from tests.reading.formats import FORMATS
from tests.service.conformance import assert_valid, resources_in, values_in
from tests.service.messages import (
    binary,
    document_reference,
    elsewhere,
    hook_request,
    linked,
    observation,
    sampled,
    within_parameters,
)
from tests.support import cli, feet, simulated


def operate(service, resource, status=200, **query):
    headers = {"Content-Type": "application/fhir+json"}
    response = service.client.post("/fhir/$assess-gait", content=json.dumps(resource), headers=headers, params=query)
    assert (response.status_code, response.headers["Content-Type"]) == (status, headers["Content-Type"]), response.text
    return response.json()


def prediction(bundle):
    return resources_in(bundle, "RiskAssessment")[0]["prediction"][0]


def report_in(bundle):
    [report] = resources_in(bundle, "DiagnosticReport")
    return report


def label(bundle):
    return report_in(bundle)["conclusionCode"][0]["coding"][0]["code"]


def by_code(elements):
    return {each["code"]["coding"][-1]["code"]: each for each in elements}


def found(bundle):
    return by_code(resources_in(bundle, "Observation"))


def attached(*attachments):
    return document_reference() | {"content": [{"attachment": each} for each in attachments]}


def inline(content, **more):
    return {"data": base64.b64encode(content).decode(), **more}


def in_form(content, form):
    if form in ("interlaced", "one each"):
        return observation(content, one_each=form == "one each")
    sent = observation(content)
    for component, force in zip(sent["component"], feet(content), strict=True):
        if form == "counts":
            component["valueSampledData"] = sampled(force, 0, 0.11)
        else:
            component["valueSampledData"] = sampled(force / 1000, 0, 1) | {"origin": {"value": 0, "code": "kN"}}
    return sent | {"device": {"display": "Insole in room 4"}}


@pytest.mark.parametrize("form", ["interlaced", "one each", "counts", "kilonewtons"])
def test_a_real_walk_as_sampled_data_gives_its_files_result(service, control_file, form):
    bundle, expected = operate(service, in_form(control_file.read_bytes(), form)), gaitlens.assess(control_file)
    assert prediction(bundle)["probabilityDecimal"] == pytest.approx(expected.diagnosis.probability, abs=1e-5)
    assert label(bundle) == expected.diagnosis.label
    assert "Device: physionet" in found(bundle)["stride_time_s"]["method"]["text"]


SENT = {
    "too short": lambda: document_reference(simulated(seconds=9)),
    "another insole": lambda: document_reference(FORMATS["moticon"][0]()),
    "nobody": lambda: {
        key: value for key, value in document_reference(simulated("typical")).items() if key not in ("subject", "date")
    },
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
    filters = [part["code"] for part in components if part["code"]["coding"][0]["code"] == "filter"]
    assert "contributing +" in filters[0]["text"]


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
    assert not first & conditions(within_parameters(document_reference(), {"name": "device", "valueString": "other"}))
    assert not first & conditions(within_parameters(document_reference(), {"name": "from", "valueDecimal": 0.02}))
    same = {"reference": "Patient/123/_history/2", "display": "A name", "type": "Patient", "identifier": {"value": "7"}}
    assert first == conditions(document_reference(time="2026-03-01T15:30:00.000+05:30") | {"id": "9", "subject": same})
    unfiled = [conditions(document_reference() | {"subject": {"display": name}}) for name in ("One", "Another")]
    assert not unfiled[0] & unfiled[1]


def test_the_report_comes_as_a_presented_form_or_as_one_document(service):
    sent = observation() | {"id": "9"}
    plain, bundle = operate(service, sent), operate(service, sent, report="html")
    document = operate(service, within_parameters(sent, {"name": "output", "valueCode": "document"}))
    for each in (document, report_in(bundle), operate(service, SENT["nobody"](), output="document")):
        assert_valid(each)
    [form] = report_in(bundle).pop("presentedForm")
    assert (bundle, document["content"]) == (plain, [{"attachment": form}])
    html = base64.b64decode(form["data"])
    assert (form["size"], base64.b64decode(form["hash"])) == (len(html), hashlib.sha1(html).digest())
    assert all(text in html for text in (b"<!doctype html>", b"Walk of 2026-03-01", b"looks parkinsonian"))
    assert (document["subject"], document["type"]) == (sent["subject"], report_in(plain)["code"])
    assert document["context"] == {
        "encounter": [sent["encounter"]],
        "period": dict.fromkeys(("start", "end"), sent["effectiveDateTime"]),
        "related": [{"reference": "Observation/9"}],
    }


def test_results_refer_to_their_recording(service):
    long_id, identifier = "e" + "X3.-" * 20, {"system": "urn:example:walks", "value": "7"}
    digest = {"system": "urn:gaitlens:recording:sha256", "value": gaitlens.read(simulated()).sha256}
    for more, source in (
        ({"id": long_id}, {"reference": f"DocumentReference/{long_id}"}),
        ({"identifier": [identifier]}, {"type": "DocumentReference", "identifier": identifier}),
        ({}, {"identifier": digest}),
    ):
        bundle = operate(service, document_reference() | more)
        assert all(each["derivedFrom"] == [source] for each in resources_in(bundle, "Observation"))
        assert resources_in(bundle, "RiskAssessment")[0]["basis"][1] == source


def test_the_probability_also_comes_in_percent_with_its_unit(service):
    fraction = gaitlens.assess(simulated()).diagnosis.probability
    with_unit = {
        "value": pytest.approx(100 * fraction),
        "unit": "%",
        "system": "http://unitsofmeasure.org",
        "code": "%",
    }
    for query, decimal in (({}, fraction), ({"probabilityScale": "percent"}, 100 * fraction)):
        bundle = operate(service, document_reference(), **query)
        number, ranged = resources_in(bundle, "RiskAssessment")[0]["prediction"]
        assert number["probabilityDecimal"] == pytest.approx(decimal)
        assert ranged["probabilityRange"] == {"low": with_unit, "high": with_unit}
        assert found(bundle)["probability"]["valueQuantity"] == with_unit


def test_observations_hold_the_measures_the_explanation_and_the_expected_stage(service):
    result, observations = gaitlens.assess(simulated()), found(operate(service, document_reference()))
    for name in GAIT_MEASURES:
        assert observations[name]["valueQuantity"]["value"] == pytest.approx(getattr(result.gait, name))
    for name, (low, high) in result.healthy_ranges.items():
        [healthy] = observations[name]["referenceRange"]
        assert (healthy["low"]["value"], healthy["high"]["value"]) == (low, high)
    parts = {
        code: each["valueQuantity"]["value"] for code, each in by_code(observations["probability"]["component"]).items()
    }
    assert 1 / (1 + math.exp(-sum(parts.values()))) == pytest.approx(result.diagnosis.probability, abs=1e-4)
    assert parts["sincpd-score"] == pytest.approx(result.diagnosis.shap.values["sincpd"])
    expected_stage = by_code(observations["hoehn-yahr-stage"]["component"])["expected-stage"]
    assert expected_stage["valueQuantity"]["value"] == pytest.approx(result.severity.expected_stage)


def test_parameters_count_in_the_body_and_in_the_query(service):
    asked = {"pretestProbability": 0.1, "from": 5, "to": 35}
    in_body = [{"name": name, "valueDecimal": value} for name, value in asked.items()]
    for sent in (document_reference(), observation()):
        bundle = operate(service, sent, _format="json", **asked)
        assert bundle == operate(service, within_parameters(sent, *in_body), to=35)
        assert "pre-test probability of 10%" in prediction(bundle)["rationale"]
        assert "seconds 5.0 to 35.0" in found(bundle)["stride_time_s"]["method"]["text"]
    stride_s = [
        found(operate(service, observation(), **query))["stride_time_s"]["valueQuantity"]["value"]
        for query in ({}, {"sampleRate": 110})
    ]
    assert stride_s[0] / stride_s[1] == pytest.approx(1.1, abs=0.01)


@pytest.mark.parametrize(
    ("query", "parameter"),
    [
        ({"pretestProbabilty": 0.1}, {"name": "explain", "valueCode": "none"}),
        ({"probabilityScale": "%"}, {"name": "explain", "valueCode": "none"}),
        ({"report": "pdf"}, {"name": "explain", "valueCode": "none"}),
        ({"explain": "full"}, {"name": "explain", "valueCode": "none"}),
        ({}, {"name": "pretestProbability", "valueQuantity": {"value": 10, "unit": "%"}}),
    ],
)
def test_no_parameter_is_ignored(service, query, parameter):
    outcome = operate(service, within_parameters(document_reference(), parameter), 422, **query)
    assert next(iter(query), parameter["name"]) in outcome["issue"][0]["details"]["text"]


def test_a_request_for_xml_is_refused(service):
    for path, accept, status in (
        ("metadata", "application/fhir+xml", 406),
        ("metadata", "application/xml, application/fhir+json;q=0", 406),
        ("metadata?_format=xml", "*/*", 406),
        ("metadata", "application/fhir+xml;q=1.0, application/fhir+json;q=0.9", 200),
        ("metadata?_format=application/fhir+json", "application/xml", 200),
    ):
        assert service.client.get(f"/fhir/{path}", headers={"Accept": accept}).status_code == status
    assert operate(service, document_reference(), 406, _format="xml")["issue"][0]["code"] == "not-supported"


def test_an_unvalidated_device_leads_with_the_measures_and_the_cure(service):
    bundle = operate(service, document_reference(elsewhere()))
    report, entries = report_in(bundle), {entry["fullUrl"]: entry["resource"] for entry in bundle["entry"]}
    assert label(bundle) == "inconclusive"
    assert entries[report["result"][0]["reference"]] == found(bundle)["stride_time_s"]
    assert "stride" in report["conclusion"].partition("gaitlens calibrate")[0].lower()
    assert "probability" not in report["conclusion"].partition("gaitlens calibrate")[0]
    assert "provisional" in prediction(bundle)["rationale"]
    assert "Provisional" in found(bundle)["probability"]["note"][0]["text"]
    assert not [word for word in ("AUC", "kappa", "likelihood ratio is") if word in json.dumps(bundle)]


@pytest.mark.parametrize(
    ("naming", "query", "device"),
    [
        ({}, {"device": "physionet"}, "physionet"),
        ({"author": [{"reference": "Device/4", "display": "PhysioNet"}]}, {}, "physionet"),
        ({"author": [{"reference": "Device/4", "display": "PhysioNet"}]}, {"device": "mine"}, "mine"),
        ({"author": [{"reference": "Practitioner/4", "display": "physionet"}]}, {}, "unknown"),
        ({"context": {"related": [{"type": "Device", "display": "#4 insole"}]}}, {}, "4 insole"),
        (
            {
                "author": [{"reference": "#d"}],
                "contained": [{"resourceType": "Device", "id": "d", "deviceName": [{"name": "physionet"}]}],
            },
            {},
            "physionet",
        ),
    ],
)
def test_the_device_comes_from_the_parameter_or_else_the_resource(service, naming, query, device):
    bundle = operate(service, document_reference(elsewhere()) | naming, **query)
    assert found(bundle)["stride_time_s"]["method"]["text"].endswith(f"Device: {device}.")
    assert ("Provisional" in json.dumps(found(bundle)["probability"])) == (device != "physionet")


def test_a_file_gives_one_result_wherever_the_document_keeps_it(service):
    def beside(url, **more):
        return within_parameters(linked(url), {"name": "binary", "resource": binary(**more)})

    expected = operate(service, document_reference())
    for sent in (
        beside("Binary/1", id="1"),
        beside("Binary/1/_history/2", id="1"),
        beside("Binary/1"),
        attached(inline(simulated(), title=None, contentType=None)) | {"id": 7, "identifier": [{"system": "a b"}]},
        linked("#file") | {"contained": [binary(id="file")]},
        attached({"data": base64.encodebytes(simulated()).decode()}),
        attached(inline(b"%PDF", contentType="application/pdf"), inline(simulated())),
    ):
        assert operate(service, sent) == expected
    assert "id" in operate(service, beside("Binary/1", id="2"), 422)["issue"][0]["details"]["text"]


def wfdb_record(data):
    packed = io.BytesIO()
    with zipfile.ZipFile(data / "gaitndd.zip") as source, zipfile.ZipFile(packed, "w") as record:
        for name in source.namelist():
            if name.endswith(("control1.hea", "control1.let", "control1.rit")):
                record.writestr(name, source.read(name))
    return packed.getvalue()


@pytest.mark.parametrize("make", [wfdb_record, lambda data: (data / "labs" / "treadmill_no_events.c3d").read_bytes()])
def test_binary_formats_can_be_attached(service, data, make):
    content = make(data)
    bundle = operate(service, within_parameters(linked("Binary/1"), {"name": "binary", "resource": binary(content)}))
    expected_s = gaitlens.assess(content).gait.stride_time_s
    assert found(bundle)["stride_time_s"]["valueQuantity"]["value"] == pytest.approx(expected_s)
    assert label(bundle) == "inconclusive"


def test_each_foot_may_have_a_file(service):
    left, right = (
        "\n".join(["time,force", *(f"{i / 100},{value:.2f}" for i, value in enumerate(force.sum(axis=1)))]).encode()
        for force in feet()
    )
    observations = found(
        operate(service, attached(inline(right, title="Right foot"), inline(left, title="walkLeft.csv")))
    )
    gait = gaitlens.assess(simulated()).gait
    for name in ("swing_time_left_s", "swing_time_right_s"):
        assert observations[name]["valueQuantity"]["value"] == pytest.approx(getattr(gait, name), abs=0.002)


def test_identifiers_are_those_that_the_first_release_stored(service):
    """Its seed is written out here, so that a result stored then is not stored again."""
    result = gaitlens.assess(simulated())
    explained = sorted(
        [name, bool(each.rules or each.filters), bool(each.shap)] for name, each in result.diagnosis.models.items()
    )
    origin = [result.recording.sha256, result.bundle.sha256, result.gait.strides, None, explained]
    seed = json.dumps([*origin, {"subject": {"reference": "Patient/123"}}, {"DateTime": "2026-03-01T10:00:00Z"}])
    [identifier] = report_in(operate(service, document_reference()))["identifier"]
    assert identifier["value"] == str(uuid.uuid5(uuid.NAMESPACE_URL, f"urn:gaitlens:result:{seed}:report"))


def test_an_inconclusive_result_says_so_and_why(service):
    bundle = operate(service, document_reference(simulated(seconds=9)))
    [report] = resources_in(bundle, "DiagnosticReport")
    assert report["conclusionCode"][0]["coding"][0]["code"] == "inconclusive"
    assert "steady strides" in report["conclusion"]
    assert "probabilityDecimal" not in prediction(bundle)


def test_feet_out_of_step_give_no_measure_that_compares_them(service):
    sent = observation()
    for component, force in zip(sent["component"], (feet()[0][25:], feet()[1][:-25]), strict=True):
        component["valueSampledData"] = sampled(force)
    bundle = operate(service, sent)
    assert {"stride_time_s", "step_time_s", "double_support_pct", "probability"} & set(found(bundle)) == {
        "stride_time_s"
    }
    assert "out of step" in report_in(bundle)["conclusion"]
    [card] = service.client.post("/cds-services/gaitlens", json=hook_request(sent)).json()["cards"]
    assert ("cannot be assessed" in card["summary"], "out of step" in card["detail"]) == (True, True)
    assert "double_support_pct" in found(operate(service, sent, alignFeet=True))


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
        (lambda: document_reference() | {"docStatus": "entered-in-error"}, 422),
        (lambda: document_reference() | {"status": "superseded"}, 422),
        (lambda: document_reference() | {"modifierExtension": [{"url": "urn:example:not-walked"}]}, 422),
        (lambda: document_reference() | {"context": {"modifierExtension": [{"url": "urn:example:test"}]}}, 422),
        (lambda: within_parameters(document_reference()) | {"implicitRules": "urn:example:rules"}, 422),
        (lambda: attached(inline(b"1"), inline(b"2")), 422),
        (lambda: linked("Binary/1"), 412),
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
    patient = f"Patient/{'e' * 88}"
    served = operate(service, document_reference(patient=patient, time=None))
    assert json.loads(cli("assess", walk_file, "--fhir", "--patient", patient).stdout) == served
    (tmp_path / "people.csv").write_text(f"file,patient\nwalk.txt,{patient}\n")
    (tmp_path / "x.txt").write_bytes(b"")
    cli("batch", "walk.txt", "x.txt", "--patients", "people.csv", "--out", "out.ndjson", cwd=tmp_path, status=1)
    bundle, outcome = map(json.loads, (tmp_path / "out.ndjson").read_text().splitlines())
    assert bundle["entry"] == served["entry"]
    assert outcome["resourceType"] == "OperationOutcome"
    assert_valid(outcome)
