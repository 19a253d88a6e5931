"""SMART App Launch 2's side of OAuth: the authorization code flow with PKCE.

Authlib writes the requests, and our fetcher sends them. Its own client would log each URL and read without a limit.
"""

import re
from dataclasses import dataclass, field

import httpx
from authlib.common.security import generate_token
from authlib.oauth2 import OAuth2Client
from authlib.oauth2.rfc6749.parameters import prepare_token_request

from gaitlens.ehr.chart.newest import unavailable
from gaitlens.ehr.writing import ID_PATTERN
from gaitlens.errors import RefusalError
from gaitlens.service.ehr.addresses import is_loopback, parse_base
from gaitlens.service.ehr.fetching import Fetcher
from gaitlens.service.ehr.server import FhirServer, joined
from gaitlens.service.settings import Settings

CALLBACK_PATH = "/smart/callback"
_READ = {"Patient": "r", "Observation": "rs", "DocumentReference": "rs", "Binary": "r"}


@dataclass(frozen=True)
class Pending:
    """What the callback needs to know of its launch."""

    issuer: str
    state: str = field(default_factory=lambda: generate_token(32))
    verifier: str = field(default_factory=lambda: generate_token(64), repr=False)


@dataclass(frozen=True)
class Grant:
    patient_id: str
    token: str = field(repr=False)


@dataclass(frozen=True)
class AuthorizationServer:
    """`name` is what it calls itself, if it says."""

    authorize_url: httpx.URL
    token_url: httpx.URL
    name: object
    client: OAuth2Client = field(repr=False)

    def sign_in_url(self, pending: Pending, launch: str) -> str:
        url, _ = self.client.create_authorization_url(
            str(self.authorize_url), pending.state, pending.verifier, launch=launch, aud=pending.issuer
        )
        return str(url)

    async def redeem(self, fetcher: Fetcher, pending: Pending, code: str) -> Grant:
        form = prepare_token_request(
            "authorization_code", redirect_uri=self.client.redirect_uri, code=code, code_verifier=pending.verifier
        )
        headers = {"Accept": "application/json", "Content-Type": "application/x-www-form-urlencoded"}
        signing = self.client.client_auth(self.client.token_endpoint_auth_method)
        _, headers, form = signing.prepare("POST", str(self.token_url), headers, form)
        reply = await fetcher.send(self.token_url, headers, form)
        answer = await fetcher.compute(reply.json)
        token, patient = answer.get("access_token"), answer.get("patient")
        if not isinstance(token, str) or str(answer.get("token_type")).lower() != "bearer":
            raise not_authorized(f"its token endpoint answered with status {reply.status} and no bearer token")
        if not isinstance(patient, str) or not re.fullmatch(ID_PATTERN, patient := patient.removeprefix("Patient/")):
            raise RefusalError("no_patient", "The launch names no patient. Open it from a patient's record.", 400)
        return Grant(patient, token)


async def discover(fetcher: Fetcher, settings: Settings, issuer: str) -> AuthorizationServer:
    """Only for a listed base itself: what lies under one may be a tenant's own, and would be sent our secret."""
    assert settings.smart is not None
    base = parse_base(issuer)
    if base is None or base not in settings.fhir_servers:
        message = "The launch's iss is not one of the servers in the operator's setting GAITLENS_FHIR_SERVERS."
        raise RefusalError("unlisted_issuer", message, 403)
    reply = await FhirServer(fetcher, settings, issuer).get(
        ".well-known/smart-configuration", accept="application/json"
    )
    found = await fetcher.compute(reply.json)

    def endpoint(name: str) -> httpx.URL:
        if not isinstance(link := found.get(name), str):
            raise unavailable(f"its .well-known/smart-configuration has no {name} (status {reply.status})")
        url = joined(base, link)
        if url.scheme != "https" and not (url.scheme == "http" and is_loopback(url) and is_loopback(base)):
            raise unavailable(f"its {name} is not https")
        return url

    abilities = found.get("capabilities")
    older_scopes = isinstance(abilities, list) and "permission-v1" in abilities and "permission-v2" not in abilities
    client = OAuth2Client(
        session=None,
        client_id=settings.smart.client_id,
        client_secret=settings.smart.client_secret,
        scope=["launch", *(f"patient/{kind}.{'read' if older_scopes else read}" for kind, read in _READ.items())],
        redirect_uri=f"{settings.public_url}{CALLBACK_PATH}",
        code_challenge_method="S256",
    )
    return AuthorizationServer(
        endpoint("authorization_endpoint"), endpoint("token_endpoint"), found.get("issuer"), client
    )


def not_authorized(why: str) -> RefusalError:
    message = f"The EHR did not grant access: {why}. Launch again, or check how GaitLens is registered there."
    return RefusalError("not_authorized", message, 403)
