"""`gaitlens predict`."""

import json
from tempfile import SpooledTemporaryFile
from typing import Annotated, Literal

import typer

from gaitlens.batch.pools import WAIT_FOR_WORKERS_S, Workforce
from gaitlens.batch.stores import Url
from gaitlens.cli.jobs import Scheduler, WaitForWorkers, as_a_job, tell
from gaitlens.cli.options import AsJson, Workers, console, progress_bar
from gaitlens.errors import RefusalError

_PRINTED_IN_MEMORY_BYTES = 2**24


@as_a_job()
def predict(
    model: Annotated[str, typer.Argument(help="A table model's file or model-store tag.")],
    rows: Annotated[str, typer.Argument(help="CSV, TSV, xlsx, Parquet, JSON or JSON lines, with named columns.")],
    out: Annotated[
        str | None, typer.Option(help="A .csv, .parquet, .jsonl or .json file. Else they are printed.")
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
    workers: Workers = None,
    scheduler: Scheduler = None,
    wait_for_workers: WaitForWorkers = WAIT_FOR_WORKERS_S,
) -> None:
    """Score a file of rows with a model of your own table. Any path may be an address such as s3://bucket/rows.csv."""
    from gaitlens.batch.places import local_copy, place_of, real, replacing
    from gaitlens.batch.predicting.formats import IN_WORDS, SUFFIXES, Format
    from gaitlens.batch.predicting.run import Request, count_rows, model_at, write_predictions
    from gaitlens.reading.containers.rows import open_rows

    result = place_of(out) if out else None
    if result and result.suffix.lower() not in SUFFIXES:
        raise RefusalError("bad_option", f"--out must end in one of {', '.join(SUFFIXES)}.")
    if result and real(result) == real(place_of(rows)):
        raise RefusalError("bad_option", "--out names the file of rows, which would be lost. Choose another.")
    if isinstance(result, Url):
        result.require_writable()
    loaded, workforce = model_at(model), Workforce(workers, scheduler, wait_for_workers)
    spec, kind = loaded.spec, result.suffix.lower() if result else ".json" if as_json else IN_WORDS
    request = Request(explain, target, Format.of(kind, spec, explain != "none"))
    wanted = {name: spec.categories.get(name) for name in spec.needed}
    with local_copy(place_of(rows)) as path, open_rows(path, wanted, decimal, sheet) as parts:
        count = count_rows(loaded, parts, request)
        if result is None:
            # Nothing is printed until all is there, so that a refusal stands alone.
            with SpooledTemporaryFile(_PRINTED_IN_MEMORY_BYTES) as printed:
                write_predictions(printed, loaded, parts, count, request, workforce, tell, lambda done, total: None)
                printed.seek(0)
                for line in printed:
                    print(line.decode(), end="")
            return
        with replacing(result) as file, progress_bar("Rows") as on_progress:
            write_predictions(file, loaded, parts, count, request, workforce, tell, on_progress)
    if as_json:
        print(json.dumps({"rows": count, "out": str(result)}))
    else:
        console.print(f"Wrote {count} predictions to {result}.", soft_wrap=True)


COMMANDS = (predict,)
