"""Your own service, with GaitLens inside it. In this folder, run `bentoml serve` or `bentoml build`."""

from pathlib import Path

import bentoml

from gaitlens.service import GaitLens, bento_image


@bentoml.service(image=bento_image())  # without it, `bentoml build` leaves GaitLens out
class Triage:
    gait = bentoml.depends(GaitLens)

    @bentoml.api
    def refer(self, file: Path) -> dict[str, bool | str]:
        diagnosis = self.gait.diagnose(file=file)["diagnosis"]
        return {"refer": diagnosis["label"] != "typical", "why": diagnosis["summary"]}
