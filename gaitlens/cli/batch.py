"""`gaitlens batch`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gaitlens.cli.options import (
    AsJson,
    BundleFlag,
    ExplainFlag,
    Pretest,
    Workers,
    console,
    progress_bar,
    show,
    with_read_flags,
)

if TYPE_CHECKING:
    from gaitlens.reading.options import ReadOptions


@with_read_flags
def batch(
    inputs: Annotated[list[str], typer.Argument(help="Files, folders, globs or zips.")],
    out: Annotated[Path, typer.Option(help="The result: .parquet, .csv, .jsonl, or .ndjson for FHIR Bundles.")],
    options: "ReadOptions",
    workers: Workers = None,
    scheduler: Annotated[str | None, typer.Option(help="A Dask scheduler's address, to run on its cluster.")] = None,
    details: Annotated[bool, typer.Option("--details", help="Add each whole assessment, as JSON.")] = False,
    patients: Annotated[Path | None, typer.Option(help="For FHIR: a CSV with the columns file and patient.")] = None,
    explain: ExplainFlag = "standard",
    pretest_probability: Pretest = None,
    as_json: AsJson = False,
    bundle: BundleFlag = None,
) -> None:
    """Score many files, one row each. Run it again to resume. The exit status is 1 if any file failed."""
    from gaitlens.batch.run import run_batch
    from gaitlens.batch.scoring import Job
    from gaitlens.reading.tables.listing import read_listing
    from gaitlens.reading.tables.unpack import load
    from gaitlens.runtime.bundle import DEFAULT_BUNDLE, load_bundle, resolve
    from gaitlens.runtime.pipeline import check_request

    check_request(explain, pretest_probability)
    identity, folder = load_bundle(bundle).id, Path(resolve(bundle)).absolute()
    place = identity.tag or (None if folder == DEFAULT_BUNDLE else str(folder))
    job = Job(place, identity.sha256, options, explain, pretest_probability, details)
    listed = (
        {row.get("file", ""): row.get("patient", "") for _, row in read_listing(load(patients), ("file", "patient"))}
        if patients
        else None
    )
    with progress_bar("Scoring") as on_progress:
        summary = run_batch(
            inputs, out, job, patients=listed, workers=workers, scheduler=scheduler, on_progress=on_progress
        )
    text = f"Wrote {summary.files} rows to {out}: {summary.scored_now} scored now, {summary.failed} with an error."
    show(summary, as_json, lambda _: console.print(text, soft_wrap=True))
    raise typer.Exit(1 if summary.failed else 0)


COMMANDS = (batch,)
