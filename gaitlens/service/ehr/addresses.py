"""Whether a URL lies under a base that the operator has listed."""

import ipaddress
import re
from urllib.parse import unquote

import httpx

_DEFAULT_PORTS = {"http": 80, "https": 443}
_ESCAPE = re.compile(r"%[0-9a-f]{2}", re.IGNORECASE)


def parse_base(text: str) -> httpx.URL | None:
    """A server's base URL, ending in a slash; None if the text is not one."""
    try:
        url = httpx.URL(text.rstrip("/") + "/")
        usable = url.scheme in _DEFAULT_PORTS and url.host and not url.query and not url.fragment
    except (httpx.InvalidURL, ValueError):
        return None
    return url if usable and _is_plain(url) else None


def is_under(url: httpx.URL, base: httpx.URL) -> bool:
    return _origin(url) == _origin(base) and _is_plain(url) and f"{_sent_path(url)}/".startswith(_sent_path(base))


def is_loopback(url: httpx.URL) -> bool:
    try:
        return url.raw_host == b"localhost" or ipaddress.ip_address(url.raw_host.decode()).is_loopback
    except ValueError:
        return False


def _origin(url: httpx.URL) -> tuple[str, bytes, int | None]:
    return url.scheme, url.raw_host, url.port or _DEFAULT_PORTS.get(url.scheme)


def _sent_path(url: httpx.URL) -> str:
    return url.raw_path.decode().partition("?")[0]


def _is_plain(url: httpx.URL) -> bool:
    """Whether every server reads its path alike. Some take %2f for a slash or ..; for "..", and some decode twice."""
    sent = _sent_path(url)
    decoded = unquote(sent)
    ambiguous = decoded.count("/") != sent.count("/") or "\\" in decoded or "/.." in decoded or _ESCAPE.search(decoded)
    return not url.userinfo and not ambiguous
