"""What the operator sets in the environment. docs/deployment.md lists the variables."""

import ipaddress
import os
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING

import psutil

from gaitlens.errors import RefusalError
from gaitlens.runtime.loading import load_pipeline
from gaitlens.runtime.pipeline import Pipeline
from gaitlens.signals.recording import Recording
from gaitlens.signals.simulator import simulate

if TYPE_CHECKING:
    from gaitlens.service.tokens import TrustedIssuers


@dataclass(frozen=True)
class Settings:
    api_key: str | None = field(repr=False)
    most_requests: int
    timeout_s: int
    cors_origins: list[str]
    cds_issuers_file: str | None
    public_url: str | None

    @classmethod
    def from_environment(cls) -> "Settings":
        get = os.environ.get
        return cls(
            api_key=get("GAITLENS_API_KEY") or None,
            most_requests=_count("GAITLENS_MAX_REQUESTS", 96),
            timeout_s=_count("GAITLENS_TIMEOUT_S", 300),
            cors_origins=[origin.rstrip("/") for origin in get("GAITLENS_CORS_ORIGINS", "").replace(",", " ").split()],
            cds_issuers_file=get("GAITLENS_CDS_ISSUERS") or None,
            public_url=get("GAITLENS_PUBLIC_URL", "").rstrip("/") or None,
        )

    def trusted_issuers(self) -> "TrustedIssuers | None":
        if self.cds_issuers_file is None:
            return None
        from gaitlens.service.tokens import TrustedIssuers  # the cryptography library is slow to import

        return TrustedIssuers(self.cds_issuers_file, self.public_url)


def _count(variable: str, default: int) -> int:
    given = os.environ.get(variable) or str(default)
    if not given.isdecimal() or int(given) < 1:
        raise RefusalError("bad_setting", f"{variable} must be a whole number of at least 1.")
    return int(given)


@cache
def served_pipeline() -> Pipeline:
    """The worker's pipeline, after each layout's models have run once."""
    pipeline = load_pipeline()
    left, right = simulate(pipeline.manifest.templates["parkinsonian"], 20, seed=0)
    recording = Recording.from_arrays(left.T, right.T, sample_rate_hz=100)
    for each in (recording, recording.totals_only()):
        for task in ("diagnosis", "severity"):
            pipeline.assess(each, sections=task)
    return pipeline


def listens_beyond_loopback() -> bool:
    """Asked of the worker's own socket, so that it holds however the service was started."""
    listening = [each for each in psutil.Process().net_connections("tcp") if each.status == psutil.CONN_LISTEN]
    return any(not ipaddress.ip_address(each.laddr.ip).is_loopback for each in listening)
