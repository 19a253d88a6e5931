"""The least that a BentoML service can be."""

import bentoml


@bentoml.service
class Empty:
    @bentoml.api(route="/v1/assess")
    def assess(self) -> str:
        return ""
