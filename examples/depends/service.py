"""Your own service, with GaitLens inside it. Start it in this folder with `bentoml serve`."""

from pathlib import Path

import bentoml

from gaitlens.service import GaitLens


@bentoml.service
class Triage:
    gait = bentoml.depends(GaitLens)

    @bentoml.api
    def refer(self, file: Path) -> dict[str, bool | str]:
        diagnosis = self.gait.diagnose(file=file)["diagnosis"]
        return {"refer": diagnosis["label"] != "typical", "why": diagnosis["summary"]}
