"""What a table model's ONNX file holds beside its graph.

Format 1: the graph takes the table's columns as they are. Format 2: it takes the `inputs` made from them.
"""

from pydantic import Field

from gaitlens.schema import Schema

FORMAT_VERSION = 2
METADATA_KEY = "gaitlens"
Category = bool | int | float | str
Cell = Category | None


class Input(Schema):
    """One input of the graph, as a function of one column.

    A number gives `scale * number + offset`, kept from `low` to `high`. A category gives its entry in `levels`,
    or else `offset`.
    """

    column: int
    scale: float = 1
    offset: float = 0
    low: float | None = None
    high: float | None = None
    levels: list[tuple[Category, float]] | None = None
    missing: float | None = Field(None, description="What a missing cell gives, if not NaN.")
    marker: float | None = Field(None, description="A number that stands for a missing cell.")
    unseen: float | None = Field(None, description="What a category from outside the training table gives.")


class TableSpec(Schema):
    format_version: int
    features: list[str] = Field(description="The training table's columns, in order.")
    classes: list[str]
    rule_texts: list[str]
    background: list[list[float]] = Field(description="As the graph takes them.")
    inputs: list[Input] | None = None
    categories: dict[str, list[Category]] = Field({}, description="Of each column that is not read as a number.")
    optional: list[str] = Field([], description="The columns whose cells may be missing.")
    open_ended: list[str] = Field([], description="The columns that may hold an unseen category.")
    idle: list[str] = Field([], description="The columns that the graph takes but no rule tests.")
    fitted_names: list[str] | None = Field(
        None, description="The columns as the training table called them: none in an array, unknown if null."
    )

    @property
    def graph_inputs(self) -> list[Input]:
        return self.inputs or [Input(column=column) for column in range(len(self.features))]

    @property
    def needed(self) -> list[str]:
        """The columns that the model reads."""
        if self.inputs is None:
            return self.features
        return [self.features[column] for column in sorted({each.column for each in self.inputs})]
