import json
import time
import uuid

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, rsa

import gaitlens
from gaitlens.explain.wording import percent
from tests.service.conformance import values_in
from tests.service.messages import document_reference, hook_request, observation
from tests.support import running_service, simulated

ROUTE = "/cds-services/gaitlens"
PUBLIC_URL, ISSUER, ORIGIN = "https://gait.example.org", "https://ehr.example.org", "https://app.example.org"
KEYS = {"ES384": ec.generate_private_key(ec.SECP384R1()), "RS384": rsa.generate_private_key(65537, 2048)}


def cards(service, request):
    return service.client.post(ROUTE, json=request).json()["cards"]


def test_discovery_asks_for_the_latest_recording(service):
    [offered] = service.client.get("/cds-services").json()["services"]
    assert (offered["hook"], offered["id"]) == ("patient-view", "gaitlens")
    assert set(offered["prefetch"]) == set(hook_request()["prefetch"])
    assert all("{{context.patientId}}" in query and "_sort=-date" in query for query in offered["prefetch"].values())


def test_one_card_about_the_latest_recording(service):
    older = observation(simulated("typical"), time="2026-03-02T01:00:00+09:00")
    [card] = cards(service, hook_request(older, document_reference(time="2026-03-01T20:00:00Z")))
    diagnosis = gaitlens.assess(simulated()).diagnosis
    assert "looks parkinsonian" in card["summary"]
    assert percent(diagnosis.probability) in card["summary"]
    assert len(card["summary"]) < 140
    assert len(diagnosis.main_factors) == 3
    assert all(text in card["detail"] for text in ("2026-03-01", "For research use", *diagnosis.main_factors))
    assert (card["indicator"], card["source"]["label"]) == ("warning", "GaitLens")
    assert all(value for _, value in values_in(card))


def test_no_recording_means_no_card_and_no_prefetch_means_412(service):
    assert cards(service, hook_request()) == []
    empty = {"resourceType": "Bundle", "type": "searchset", "total": 0}
    assert cards(service, hook_request() | {"prefetch": {"observation": empty, "document": None}}) == []
    assert service.client.post(ROUTE, json=hook_request() | {"prefetch": {"document": None}}).status_code == 412


@pytest.mark.parametrize("patient", ["Patient/1234", "Group/123", "https://other.example.org/Patient/123", None])
def test_another_patients_recording_is_refused(service, patient):
    request = hook_request(document_reference(patient=patient)) | {"fhirServer": ISSUER}
    assert service.client.post(ROUTE, json=request).json()["error"]["code"] == "wrong_patient"


def test_text_from_the_request_never_becomes_markdown(service):
    markup = "[click](https://example.org) <b>"
    resource = document_reference(f"# {markup}\n".encode() + simulated())
    resource["subject"]["display"] = resource["description"] = markup
    assert "click" not in json.dumps(cards(service, hook_request(resource)))
    assert service.client.post(ROUTE, json=hook_request(document_reference(time=markup))).status_code == 422


@pytest.fixture(scope="module")
def trusting(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trusting")
    keys = [
        jwt.get_algorithm_by_name(name).to_jwk(key.public_key(), as_dict=True) | {"kid": name, "alg": name}
        for name, key in KEYS.items()
    ]
    (folder / "issuers.json").write_text(json.dumps({ISSUER: {"keys": keys}}))
    variables = {"CDS_ISSUERS": folder / "issuers.json", "PUBLIC_URL": PUBLIC_URL, "CORS_ORIGINS": ORIGIN}
    with running_service(folder, **{f"GAITLENS_{name}": value for name, value in variables.items()}) as service:
        yield service


def token(algorithm="ES384", key=None, header=None, **claims):
    now = int(time.time())
    usual = {"iss": ISSUER, "aud": PUBLIC_URL + ROUTE, "iat": now, "exp": now + 300, "jti": str(uuid.uuid4())}
    kept = {name: value for name, value in (usual | claims).items() if value is not None}
    return jwt.encode(kept, key or KEYS.get(algorithm), algorithm, header or {"kid": algorithm})


def status_with(service, bearer):
    return service.client.post(ROUTE, json=hook_request(), headers={"Authorization": f"Bearer {bearer}"}).status_code


@pytest.mark.parametrize("algorithm", KEYS)
def test_a_trusted_token_works_once(trusting, algorithm):
    signed = token(algorithm)
    assert [status_with(trusting, signed), status_with(trusting, signed)] == [200, 401]


BAD_TOKENS = {
    "expired": lambda: token(exp=int(time.time()) - 60),
    "never expiring": lambda: token(exp=None),
    "unsigned": lambda: token("none", header={"kid": "ES384"}),
    "HMAC": lambda: token("HS384", "s" * 48, {"kid": "ES384"}),
    "wrong audience": lambda: token(aud=f"{PUBLIC_URL}/cds-services/other"),
    "wrong issuer": lambda: token(iss="https://other.example.org"),
    "wrong key": lambda: token(key=ec.generate_private_key(ec.SECP384R1())),
    "key of another kind": lambda: token("RS384", header={"kid": "ES384"}),
    "unlisted jku": lambda: token(header={"kid": "ES384", "jku": "https://other.example.org/keys"}),
    "no token at all": lambda: "abc",
}


@pytest.mark.parametrize("fault", BAD_TOKENS)
def test_a_bad_token_is_refused(trusting, fault):
    assert status_with(trusting, BAD_TOKENS[fault]()) == 401


def test_cors_is_for_configured_origins_only(service, trusting):
    def allowed(server, origin):
        response = server.client.options(ROUTE, headers={"Origin": origin, "Access-Control-Request-Method": "POST"})
        return response.headers.get("Access-Control-Allow-Origin")

    assert allowed(trusting, ORIGIN) == ORIGIN
    assert allowed(trusting, "https://other.example.org") is None
    assert allowed(service, ORIGIN) is None
