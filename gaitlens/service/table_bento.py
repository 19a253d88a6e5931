"""The BentoML service for a table model."""

from typing import TYPE_CHECKING, Any

import bentoml

from gaitlens.service.fronted import fronted_service, refusing_as_bentoml

if TYPE_CHECKING:
    from gaitlens.service.endpoints import Endpoint
    from gaitlens.service.guard import Guard
    from gaitlens.service.settings import Settings


@fronted_service("gaitlens_table", "A fuzzy model of a table, with the rules and SHAP values of each prediction.")
class TableService:
    def __init__(self) -> None:
        from gaitlens.service.tables import served_model

        served_model()

    @staticmethod
    def endpoints(guard: "Guard", settings: "Settings") -> list["Endpoint"]:
        from gaitlens.service import tables

        return tables.endpoints(guard, settings)

    @bentoml.api(route="/v1/predict")
    def predict(self, rows: list[dict[str, Any]], explain: str = "standard") -> dict[str, Any]:
        """A prediction for each row. `explain` is none or standard."""
        from gaitlens.runtime.asking import check
        from gaitlens.service.tables import Rows, predict

        with refusing_as_bentoml():
            return predict(check(Rows, {"rows": rows, "explain": explain})).model_dump(mode="json")
