"""`gaitlens predict`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from gaitlens.cli.options import AsJson, console, progress_bar, show
from gaitlens.errors import RefusalError

if TYPE_CHECKING:
    from gaitlens.tabular.model import TablePrediction, TablePredictions


def predict(
    model: Annotated[str, typer.Argument(help="A table model's file or model-store tag.")],
    rows: Annotated[Path, typer.Argument(help="CSV, TSV, xlsx, Parquet, JSON or JSON lines, with named columns.")],
    out: Annotated[
        Path | None, typer.Option(help="A .csv, .parquet, .jsonl or .json file. Else they are printed.")
    ] = None,
    explain: Annotated[
        Literal["none", "standard", "full"], typer.Option(help="`none` leaves out rules and SHAP, and is far faster.")
    ] = "standard",
    decimal: Annotated[Literal[".", ","] | None, typer.Option(help="The decimal mark.")] = None,
    sheet: Annotated[int | None, typer.Option(help="The workbook's sheet, from 1.")] = None,
    as_json: AsJson = False,
    target: Annotated[
        str | None, typer.Option(help="The class to explain in every row. Else each row's own label.")
    ] = None,
) -> None:
    """Score a file of rows with a model of your own table."""
    from gaitlens.batch.predictions import require_known_suffix, write_predictions
    from gaitlens.reading.containers.rows import read_rows
    from gaitlens.tabular.encoding import encode
    from gaitlens.tabular.model import TableModel, TablePredictions

    if out:
        require_known_suffix(out)
        if out.resolve() == rows.resolve():
            raise RefusalError("bad_option", "--out names the file of rows, which would be lost. Choose another.")
    loaded = TableModel(model)
    spec = loaded.spec
    found = read_rows(rows, {name: spec.categories.get(name) for name in spec.needed}, decimal, sheet)
    encoded = encode(spec, found) if isinstance(found, dict) else loaded.encode(found)
    count = len(encoded.table)
    predictions = loaded.predictions(encoded, explain, target)
    if out is None:
        show(TablePredictions(predictions=list(predictions)), as_json, _print)
        return
    with progress_bar("Rows") as update:

        def counted() -> Iterator["TablePrediction"]:
            for done, prediction in enumerate(predictions, 1):
                update(done, count)
                yield prediction

        write_predictions(out, spec, counted(), explain != "none")
    if as_json:
        print(json.dumps({"rows": count, "out": str(out)}))
    else:
        console.print(f"Wrote {count} predictions to {out}.", soft_wrap=True)


def _print(result: "TablePredictions") -> None:
    for number, each in enumerate(result.predictions, 1):
        line = f"Row {number}: {each.label} ({each.probabilities[each.label]:.0%})"
        if each.shap:
            largest = ", ".join(f"{name} {value:+.2f}" for name, value in each.shap.largest(3))
            line += f"; {each.shap.explains}: {largest}"
        console.print(" ".join([f"{line}.", *(note.message for note in each.warnings)]), soft_wrap=True)


COMMANDS = (predict,)
