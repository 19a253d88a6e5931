"""Hooks whose data lies on the FHIR server. Every address here is a server of this test's own, on loopback."""

import base64
import hashlib
import threading

import anyio
import pytest

from gaitlens.errors import RefusalError
from gaitlens.service.ehr.fetching import MOST_FETCHED_BYTES, FhirServer, parse_base
from gaitlens.service.settings import Settings
from tests.service.conformance import resources_in
from tests.service.ehr.servers import TOKEN, medplum, mock_server
from tests.service.messages import (
    binary,
    document_reference,
    elsewhere,
    hook_request,
    linked,
    observation,
    searchset,
    within_parameters,
)
from tests.support import free_port, running_service, simulated

MEGABYTE = 2**20
LETTER = linked("Binary/letter", time="2026-09-01") | {"type": {"coding": [{"code": "letter"}]}}


@pytest.fixture(scope="module")
def mocks():
    with mock_server() as listed, mock_server() as also_listed, mock_server() as unlisted:
        yield listed, also_listed, unlisted


@pytest.fixture
def ehr(mocks):
    """The hook's own server. Afterwards, nobody must have connected to either of the others."""
    for server in mocks:
        server.reset()
    mocks[0].replies |= {"/fhir/Observation": searchset(), "/fhir/DocumentReference": searchset(linked("Binary/1"))}
    yield mocks[0]
    assert [server.connections for server in mocks[1:]] == [0, 0]


@pytest.fixture(scope="module")
def medplum_port():
    return free_port()


@pytest.fixture(scope="module")
def fetching(tmp_path_factory, mocks, medplum_port):
    settings = {
        "GAITLENS_FHIR_SERVERS": f"{mocks[0].base}, {mocks[1].base}/,http://127.0.0.1:{medplum_port}/fhir",
        "GAITLENS_FETCH_TIMEOUT_S": 100,
        "GAITLENS_PROBABILITY_SCALE": "percent",
        "GAITLENS_CDS_DEVICE": "physionet",
        "HTTP_PROXY": mocks[2].origin,
    }
    with running_service(tmp_path_factory.mktemp("fetching"), **settings) as service:
        yield service
        assert not [secret for secret in (TOKEN, "Patient/", "Binary/") if secret in service.log]


def fire(service, base, *prefetched, patient="123", token=TOKEN):
    request = hook_request(*prefetched, patient=patient) | {"fhirServer": base}
    request["fhirAuthorization"] = {"access_token": token, "token_type": "Bearer", "expires_in": 300}
    if not prefetched:
        del request["prefetch"]
    return service.client.post("/cds-services/gaitlens", json=request)


def the_card(response):
    assert response.status_code == 200, response.text
    [card] = response.json()["cards"]
    return card


def why_refused(response):
    assert response.status_code == 412, response.text
    return response.json()["error"]["message"]


def redirect(location):
    return lambda handler: handler.start(302, {"Location": location})


def test_the_whole_loop_against_medplum(fetching, medplum_port, tmp_path):
    with medplum(medplum_port, tmp_path) as fhir:

        def store(resource):
            response = fhir.post(resource["resourceType"], json=resource)
            assert response.status_code == 201, response.text
            return response.json()

        def found(kind):
            return resources_in({"entry": []} | fhir.get(kind, params={"patient": subject, "_count": 999}).json(), kind)

        base, patient = str(fhir.base_url), store({"resourceType": "Patient"})["id"]
        subject = f"Patient/{patient}"
        assert fire(fetching, base, patient=patient).json() == {"cards": []}
        file = store(binary())
        document = store(linked(f"Binary/{file['id']}", patient=subject))
        store(observation(simulated("typical"), subject, "2025-03-01T10:00:00Z"))
        store(document_reference(b"withdrawn", subject, "2026-05-01T10:00:00Z") | {"docStatus": "entered-in-error"})
        store(document_reference(b"another's", "Patient/other", "2026-06-01T10:00:00Z"))

        card = the_card(fire(fetching, base, patient=patient))
        assert "looks parkinsonian" in card["summary"]
        assert all(text in card["detail"] for text in ("Recorded on 2026-03-01", "Since 2025-03-01, changed"))
        assert "cannot be assessed" not in card["detail"]
        assert "status 401" in why_refused(fire(fetching, base, patient=patient, token="expired"))

        counts = []
        for sent in (document, document | {"subject": {"reference": subject, "display": "A name"}}):
            call = within_parameters(sent, {"name": "binary", "resource": fhir.get(f"Binary/{file['id']}").json()})
            bundle = fetching.client.post("/fhir/$assess-gait", json=call).raise_for_status().json()
            stored = fhir.post("", json=bundle)
            assert stored.is_success, stored.text
            assert {entry["response"]["status"] for entry in stored.json()["entry"]} == {"200" if counts else "201"}
            counts.append(len(found("Observation")))
        [report], [risk] = found("DiagnosticReport"), found("RiskAssessment")
        assert counts == [len(report["result"]) + 1] * 2
        assert [fhir.get(each["reference"]).json() for each in risk["basis"]] == [report, document]
        number, with_unit = risk["prediction"]
        assert number["probabilityDecimal"] == with_unit["probabilityRange"]["low"]["value"] > 50
        # The results are now the patient's newest Observations, and must not be taken for recordings.
        assert the_card(fire(fetching, base, patient=patient)) == card


@pytest.mark.parametrize("reply", [binary, simulated], ids=["as a resource", "bare"])
def test_a_binary_is_fetched_with_the_token_and_no_cookie(fetching, ehr, reply):
    ehr.replies |= {"/fhir/Binary/1": redirect("2"), "/fhir/Binary/2": reply()}
    assert the_card(fire(fetching, ehr.base + "/")) == the_card(fire(fetching, None, document_reference()))
    assert ehr.paths[2:] == ["/fhir/Binary/1", "/fhir/Binary/2"]
    assert {(headers["Authorization"], headers["Cookie"]) for _, headers in ehr.requests} == {(f"Bearer {TOKEN}", None)}


def test_what_was_prefetched_is_not_fetched_again(fetching, ehr):
    ehr.replies["/fhir/Binary/1"] = binary()
    assert "looks parkinsonian" in the_card(fire(fetching, ehr.base, linked(f"{ehr.base}/Binary/1")))["summary"]
    assert ehr.paths == ["/fhir/Binary/1"]


def test_an_unlisted_server_is_never_called(fetching, service, ehr, mocks):
    for base in (mocks[2].base, f"{ehr.base}2", ehr.origin, f"{ehr.base}/../other", "", "not a URL"):
        assert "not listed" in why_refused(fire(fetching, base))
        assert "not listed" in why_refused(fire(fetching, base, linked(f"{ehr.base}/Binary/1")))
    for prefetched in ([], [linked("Binary/1")]):
        assert "Nothing is fetched" in why_refused(fire(service, ehr.base, *prefetched))
    assert ehr.connections == 0


def test_no_link_redirect_or_next_page_leaves_the_base(fetching, ehr, mocks):
    address = ehr.origin.removeprefix("http://")
    outside = [
        *(f"{server.base}/Binary/1" for server in mocks[1:]),
        f"{mocks[2].base.removeprefix('http:')}/Binary/1",
        f"{ehr.origin}@{mocks[2].base.removeprefix('http://')}/Binary/1",
        f"https://{address}/fhir/Binary/1",
        *(f"{ehr.base}{path}" for path in ("2/1", "/../1", "/%2e%2e/1", "/%252e%252e/1", "/..;/1", "/a%5c..%5c..%5c1")),
        "../../1",
        "/1",
    ]
    for url in outside:
        ehr.replies |= {"/fhir/Binary/1": redirect(url), "/fhir/DocumentReference": searchset(next_url=url)}
        assert "a link leads outside" in why_refused(fire(fetching, ehr.base, linked(url))), url
        assert "a redirect leads outside" in why_refused(fire(fetching, ehr.base, linked("Binary/1"))), url
        assert "a link leads outside" in why_refused(fire(fetching, ehr.base)), url
    assert set(ehr.paths) == {"/fhir/Binary/1", "/fhir/Observation", "/fhir/DocumentReference"}


def test_the_operation_fetches_nothing_even_from_a_listed_server(fetching, ehr):
    assert fetching.client.post("/fhir/$assess-gait", json=linked(f"{ehr.base}/Binary/1")).status_code == 412
    assert ehr.connections == 0


def endless(handler):
    handler.start(200)
    while True:
        handler.wfile.write(b"1" * MEGABYTE)


def web_page(handler):
    handler.start(200, {"Content-Type": "text/html"})
    handler.wfile.write(b"<h1>Log in</h1>")


BAD_REPLIES = {
    "declared too large": (lambda handler: handler.start(200, {"Content-Length": MOST_FETCHED_BYTES + 1}), "100 MB"),
    "endless": (endless, "100 MB"),
    "cut short": (lambda handler: handler.start(200, {"Content-Length": 10}), "connection failed"),
    "redirect loop": (redirect("1"), "redirected more than"),
    "redirect to nonsense": (lambda handler: redirect(f"{handler.server.origin}x")(handler), "not a valid URL"),
    "forbidden": (lambda handler: handler.start(403), "scopes"),
    "login page": (web_page, "web page"),
    "outcome": ({"resourceType": "OperationOutcome"}, "not a Binary"),
}


@pytest.mark.parametrize("case", BAD_REPLIES)
def test_a_bad_reply_is_refused_and_no_older_walk_stands_in(fetching, ehr, case):
    ehr.replies["/fhir/Binary/1"], cause = BAD_REPLIES[case]
    assert cause in why_refused(fire(fetching, ehr.base, linked("Binary/1"), document_reference(time="2020")))


def test_a_file_that_does_not_match_its_hash_is_refused(fetching, ehr):
    document = linked("Binary/1")
    document["content"][0]["attachment"]["hash"] = base64.b64encode(hashlib.sha1(simulated()).digest()).decode()
    ehr.replies["/fhir/Binary/1"] = simulated()
    assert the_card(fire(fetching, ehr.base, document))
    ehr.replies["/fhir/Binary/1"] = simulated(seed=1)
    assert "attachment.hash" in why_refused(fire(fetching, ehr.base, document))


def test_a_server_that_stalls_is_given_up(ehr):
    given_up = threading.Event()
    ehr.replies["/fhir/Binary/1"] = lambda handler: (handler.start(200), given_up.wait(60))
    server = FhirServer([parse_base(ehr.base)], ehr.base, TOKEN, 0.2, lambda size: None)
    with pytest.raises(RefusalError, match=r"took over 0\.2 s"):
        anyio.run(server.get, "Binary/1")
    given_up.set()


def test_a_server_that_ignores_filters_is_paged_within_bounds(fetching, ehr):
    ehr.replies |= {
        "/fhir/DocumentReference": searchset(LETTER, next_url=f"{ehr.base}?page=2"),
        "/fhir": searchset(linked("Binary/1"), linked("Binary/untyped", time="2027") | {"type": None}),
        "/fhir/Binary/1": binary(),
    }
    assert "looks parkinsonian" in the_card(fire(fetching, ehr.base))["summary"]
    assert [path for path in ehr.paths if "Binary" in path] == ["/fhir/Binary/1"]
    ehr.requests.clear()
    ehr.replies["/fhir"] = ehr.replies["/fhir/DocumentReference"]
    assert "over 5 pages" in why_refused(fire(fetching, ehr.base))
    assert len(ehr.paths) == 1 + 5


def test_a_fetched_recording_of_another_patient_is_not_opened(fetching, ehr):
    assert fire(fetching, ehr.base, patient="1&_id=2").json()["error"]["code"] == "wrong_patient"
    assert all("patient=Patient/1%26_id%3D2&" in path for path, _ in ehr.requests)


def test_the_card_says_what_could_not_be_had(fetching, ehr):
    del ehr.replies["/fhir/Observation"]
    ehr.replies["/fhir/DocumentReference"] = searchset(document_reference(), linked("Binary/gone", time="2020"))
    detail = the_card(fire(fetching, ehr.base))["detail"]
    assert all(text in detail for text in ("a newer recording may exist", "earlier recording could not be fetched"))


def test_the_operators_device_holds_only_where_nothing_else_tells(fetching):
    named = document_reference(elsewhere()) | {"author": [{"reference": "Device/4", "display": "Another insole"}]}
    assert "probability" in the_card(fire(fetching, None, document_reference(elsewhere())))["summary"]
    assert "calibrate" in the_card(fire(fetching, None, named))["summary"]


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("GAITLENS_FHIR_SERVERS", "127.0.0.1/fhir"),
        ("GAITLENS_FHIR_SERVERS", "http://user:password@127.0.0.1/fhir"),
        ("GAITLENS_FHIR_SERVERS", "*"),
        ("GAITLENS_PROBABILITY_SCALE", "%"),
        ("GAITLENS_CDS_DEVICE", "=1"),
    ],
)
def test_a_bad_setting_is_named(monkeypatch, variable, value):
    monkeypatch.setenv(variable, value)
    with pytest.raises(RefusalError, match=variable):
        Settings.from_environment()
