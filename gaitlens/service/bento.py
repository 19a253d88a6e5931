"""The BentoML service. BentoML supervises the workers; `app` answers HTTP.

BentoML's own request handling has no size limit, fetches strings as URLs and logs invalid input, so outside
requests never reach it. The methods below serve other BentoML services, through `bentoml.depends`.
"""

import os
from pathlib import Path
from typing import Any

import bentoml
from _bentoml_sdk import Service
from bentoml._internal.utils.analytics import usage_stats

from gaitlens.errors import RefusalError
from gaitlens.threads import use_one_thread

# Whoever starts the service imports this module first. BentoML may already have cached the old answer.
os.environ["BENTOML_DO_NOT_TRACK"] = "true"
usage_stats.do_not_track.cache_clear()
# BentoML reads this only to stop replacing dead workers in a container.
os.environ.pop("BENTOML_CONTAINERIZED", None)
use_one_thread()


class _FrontedService(Service):  # type: ignore[misc]
    def to_asgi(self, is_main: bool = True) -> Any:
        from gaitlens.service.app import mount  # only workers need numpy and the models

        return mount(self, lambda: super(_FrontedService, self).to_asgi(is_main), is_main)


@bentoml.service(
    name="gaitlens",
    description="Explainable assessment of Parkinson's disease from foot forces. For research use.",
    service_class=_FrontedService,
    # Naming no distribution skips BentoML's build-essential and git, which no dependency needs.
    image=bentoml.images.Image(base_image="python:3.11-slim", distro="", python_version="3.11"),
    workers=int(os.environ.get("GAITLENS_WORKERS", "1")),
    traffic={"timeout": 300},
    logging={"access": {"enabled": False}},  # it would log paths and headers as the client wrote them
)
class GaitLens:
    def __init__(self) -> None:
        from gaitlens.service.worker import served_pipeline

        # BentoML reports ready only after this returns.
        self._pipeline = served_pipeline()

    @bentoml.api(route="/v1/assess")
    def assess(self, file: Path, explain: str = "standard", pretest_probability: float | None = None) -> dict[str, Any]:
        """The whole Assessment of one recording."""
        return self._run(file, explain, pretest_probability, "both")

    @bentoml.api(route="/v1/diagnose")
    def diagnose(
        self, file: Path, explain: str = "standard", pretest_probability: float | None = None
    ) -> dict[str, Any]:
        """The Assessment without its severity section."""
        return self._run(file, explain, pretest_probability, "diagnosis")

    @bentoml.api(route="/v1/severity")
    def severity(self, file: Path, explain: str = "standard") -> dict[str, Any]:
        """The Assessment without its diagnosis section."""
        return self._run(file, explain, None, "severity")

    def _run(self, file: Path, explain: Any, pretest: float | None, sections: Any) -> dict[str, Any]:
        from gaitlens.reading.readers import read

        try:
            return self._pipeline.assess(read(file), explain, pretest, sections).assessment.model_dump(mode="json")
        except RefusalError as refusal:
            raise bentoml.exceptions.InvalidArgument(f"{refusal.code}: {refusal.message}") from None
