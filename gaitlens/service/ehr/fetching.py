"""Reading from the FHIR server that a hook names, if the operator has listed it. Nothing else is ever fetched."""

import logging
import re
import ssl
from collections.abc import Callable, Sequence
from functools import cache
from urllib.parse import unquote

import anyio
import httpx

from gaitlens.errors import RefusalError

MOST_FETCHED_BYTES = 100 * 2**20
_MOST_REDIRECTS = 3
_DEFAULT_PORTS = {"http": 80, "https": 443}
_TOKEN = re.compile(r"[!-~]{1,16000}")
# At the debug level it logs each reply's headers, which can name a patient.
logging.getLogger("httpcore").setLevel(logging.WARNING)


def parse_base(text: str) -> httpx.URL | None:
    """A server's base URL, ending in a slash; None if the text is not one."""
    try:
        url = httpx.URL(text.rstrip("/") + "/")
        usable = url.scheme in _DEFAULT_PORTS and url.host and not url.query and not url.fragment
    except (httpx.InvalidURL, ValueError):
        return None
    return url if usable and _is_plain(url) else None


def is_under(url: httpx.URL, base: httpx.URL) -> bool:
    return _origin(url) == _origin(base) and _is_plain(url) and f"{url.path}/".startswith(base.path)


def _origin(url: httpx.URL) -> tuple[str, bytes, int | None]:
    return url.scheme, url.raw_host, url.port or _DEFAULT_PORTS.get(url.scheme)


def _is_plain(url: httpx.URL) -> bool:
    """Servers differ in what they take for "..": %2e%2e, ..; and backslashes all climb out of the base on some."""
    path = unquote(url.path)
    return not url.userinfo and "\\" not in path and "/.." not in path


@cache
def transport() -> httpx.AsyncHTTPTransport:
    """Not a client, which would log each URL, keep one user's cookies for the next, and obey proxy variables."""
    return httpx.AsyncHTTPTransport(verify=ssl.create_default_context())


def unavailable(why: str) -> RefusalError:
    return RefusalError("fetch_failed", f"The FHIR server's data cannot be had: {why}.", 412)


class FhirServer:
    """One hook's access to its server. The limits on time and size hold for all of its requests together.

    `hold` is told the size of each piece that arrives. Whatever cannot be had raises a refusal with status 412.
    """

    def __init__(
        self,
        listed: Sequence[httpx.URL],
        named: str | None,
        token: object,
        timeout_s: float,
        hold: Callable[[int], None],
    ) -> None:
        base = parse_base(named or "")
        self._base = base if base and any(is_under(base, each) for each in listed) else None
        self._fetching_is_on, self._token, self._hold = bool(listed), token, hold
        self._timeout_s, self._fetched_bytes = timeout_s, 0
        self._deadline: float | None = None

    @property
    def is_listed(self) -> bool:
        return self._base is not None

    def refuse_unlisted(self, code: str, lacking: str) -> RefusalError:
        why = "fhirServer is not listed in" if self._fetching_is_on else "Nothing is fetched without"
        return RefusalError(code, f"{lacking} {why} the operator's setting GAITLENS_FHIR_SERVERS.", 412)

    async def get(self, link: str) -> tuple[str, bytes]:
        """The media type and the content at a URL, which may be relative to the base."""
        if self._base is None:
            raise self.refuse_unlisted("data_missing", "The recording lies behind attachment.url. Send it inline.")
        self._deadline = self._deadline or anyio.current_time() + self._timeout_s
        try:
            with anyio.CancelScope(deadline=self._deadline):
                return await self._follow(self._base, link)
        except (httpx.InvalidURL, UnicodeError):
            raise unavailable("a link is not a valid URL") from None
        except httpx.TransportError as error:
            # Its message may quote the reply.
            raise unavailable(
                f"the connection failed with {type(error).__name__}. Check address and certificate"
            ) from None
        raise unavailable(f"it took over {self._timeout_s:g} s, the limit in GAITLENS_FETCH_TIMEOUT_S")

    async def _follow(self, base: httpx.URL, link: str) -> tuple[str, bytes]:
        url, what = base.join(link), "a link"
        for _ in range(_MOST_REDIRECTS + 1):
            # Not even to another listed server: the token is this one's.
            if not is_under(url, base):
                raise unavailable(f"{what} leads outside fhirServer, and is not followed")
            response = await transport().handle_async_request(httpx.Request("GET", url, headers=self._headers()))
            try:
                if not response.has_redirect_location:
                    return response.headers.get("content-type", "").lower(), await self._read(response)
                url, what = url.join(response.headers["location"]), "a redirect"
            finally:
                with anyio.CancelScope(shield=True):
                    await response.aclose()
        raise unavailable(f"it redirected more than {_MOST_REDIRECTS} times")

    def _headers(self) -> dict[str, str]:
        # Uncompressed, so that what is counted is what is held.
        headers = {
            "Accept": "application/fhir+json, */*;q=0.1",
            "Accept-Encoding": "identity",
            "User-Agent": "GaitLens",
        }
        if self._token is None:
            return headers
        if not isinstance(self._token, str) or not _TOKEN.fullmatch(self._token):
            raise unavailable("fhirAuthorization.access_token is not a bearer token")
        return headers | {"Authorization": f"Bearer {self._token}"}

    async def _read(self, response: httpx.Response) -> bytes:
        if response.status_code != 200:
            cure = ". Check the token's scopes" if self._token else ". Send fhirAuthorization, with scopes to read it"
            cure = cure if response.status_code in (401, 403) else ""
            raise unavailable(f"it answered with status {response.status_code}{cure}")
        too_large = unavailable(f"its replies are over the limit of {MOST_FETCHED_BYTES // 2**20} MB")
        if self._fetched_bytes + int(response.headers.get("content-length", 0)) > MOST_FETCHED_BYTES:
            raise too_large
        pieces = []
        async for piece in response.aiter_raw():
            self._fetched_bytes += len(piece)
            if self._fetched_bytes > MOST_FETCHED_BYTES:
                raise too_large
            self._hold(len(piece))
            pieces.append(piece)
        return b"".join(pieces)
