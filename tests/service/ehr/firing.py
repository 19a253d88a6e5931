"""Firing the hook as an EHR that has a FHIR server would."""

from tests.service.ehr.servers import TOKEN
from tests.service.messages import hook_request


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
