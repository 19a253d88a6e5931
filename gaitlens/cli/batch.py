"""`gaitlens batch`."""

from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gaitlens.cli.options import (
    AsJson,
    BundleFlag,
    ExplainFlag,
    PairFeet,
    Pretest,
    Workers,
    console,
    errors,
    progress_bar,
    show,
    with_read_flags,
)
from gaitlens.ehr import PROBABILITY_SCALE_VARIABLE, ProbabilityScale
from gaitlens.errors import RefusalError
from gaitlens.files import write_whole

if TYPE_CHECKING:
    from gaitlens.batch.run import BatchSummary, Cohort
    from gaitlens.reading.options import ReadOptions
    from gaitlens.runtime.cohort import CohortFile, LabelCheck


@with_read_flags
def batch(
    inputs: Annotated[list[str], typer.Argument(help="Files, folders, globs, zips, or a CSV of file and right_file.")],
    out: Annotated[Path, typer.Option(help="The result: .parquet, .csv, .jsonl, or .ndjson for FHIR Bundles.")],
    options: "ReadOptions",
    report: Annotated[Path | None, typer.Option(help="Also write the cohort at a glance, as one HTML page.")] = None,
    labels: Annotated[
        Path | None, typer.Option(help="A CSV of file, subject and label, to check the results against.")
    ] = None,
    strides: Annotated[Path | None, typer.Option(help="Also write every stride: .parquet, .csv or .jsonl.")] = None,
    features: Annotated[
        bool, typer.Option("--features", help="Add a column for each of the models' features.")
    ] = False,
    details: Annotated[bool, typer.Option("--details", help="Add each whole assessment, as JSON.")] = False,
    pair_feet: PairFeet = False,
    workers: Workers = None,
    scheduler: Annotated[str | None, typer.Option(help="A Dask scheduler's address, to run on its cluster.")] = None,
    patients: Annotated[Path | None, typer.Option(help="For FHIR: a CSV with the columns file and patient.")] = None,
    probability_scale: Annotated[
        ProbabilityScale, typer.Option(envvar=PROBABILITY_SCALE_VARIABLE, help="For FHIR: of probabilityDecimal.")
    ] = "fraction",
    explain: ExplainFlag = "standard",
    pretest_probability: Pretest = None,
    as_json: AsJson = False,
    bundle: BundleFlag = None,
) -> None:
    """Score many files, one row each. Run it again to resume. The exit status is 1 if any file failed."""
    from gaitlens.batch.inputs.lists import listed_feet, read_patients
    from gaitlens.batch.run import Files, run_batch
    from gaitlens.batch.scoring import Job
    from gaitlens.bundles.bundle import DEFAULT_BUNDLE, load_bundle, resolve

    loaded, folder = load_bundle(bundle), Path(resolve(bundle)).absolute()
    place = loaded.id.tag or (None if folder == DEFAULT_BUNDLE else str(folder))
    job = Job(place, loaded.id.sha256, options, explain, pretest_probability, details, features, probability_scale)
    trained_on = loaded.manifest.training.subjects
    check = _label_check(labels, trained_on) if labels else None
    owners = read_patients(patients) if patients else None
    feet = listed_feet(labels, (labels.parent, Path())) if labels else []
    feet += listed_feet(patients, (Path(), patients.parent)) if patients else []

    def review(cohort: "Cohort") -> "LabelCheck | None":
        checked = check(cohort()) if check else None
        if report:
            from gaitlens.report import render
            from gaitlens.report.cohort import TITLE, cohort_view

            write_whole(report, render.document(cohort_view(cohort(), trained_on, checked), TITLE).encode())
        return checked

    with progress_bar("Scoring") as on_progress:
        summary = run_batch(
            inputs,
            Files(out, strides, report, [path for path in (patients, labels) if path]),
            job,
            patients=owners,
            pair_feet=pair_feet,
            feet=feet,
            workers=workers,
            scheduler=scheduler,
            on_progress=on_progress,
            review=review,
        )
    for what, path in {"strides": strides, "report": report}.items():
        if path:
            errors.print(f"Wrote the {what} to {path}.", soft_wrap=True)
    show(summary, as_json, _print_summary)
    raise typer.Exit(1 if summary.failed else 0)


def _label_check(listing: Path, trained_on: Collection[str]) -> "Callable[[Iterable[CohortFile]], LabelCheck]":
    """The list is read at once, so that a fault in it is named before any work."""
    from gaitlens.batch.inputs.lists import Owners
    from gaitlens.evaluation.labelled import check_labels
    from gaitlens.training.datasets import read_cohort_list

    rows = list(read_cohort_list(listing))
    subjects = Owners(((file, person.id) for file, person in rows), (listing.parent, Path()), "subjects")

    def check(files: "Iterable[CohortFile]") -> "LabelCheck":
        checked = check_labels(files, [person for _, person in rows], subjects.place, trained_on)
        if not checked.people:
            raise RefusalError(
                "bad_cohort",
                f"The rows are written, but {listing.name} names no usable walk of this job. "
                "Give each file's path relative to the list, and run the same command again.",
            )
        return checked

    return check


def _print_summary(summary: "BatchSummary") -> None:
    lines = [
        f"Wrote {summary.files} rows to {summary.out}: {summary.scored_now} scored now, {summary.failed} with an error."
    ]
    if summary.device_not_validated:
        lines.append(
            f"Files with gait measures but no label, because the bundle does not know their device: "
            f"{summary.device_not_validated}. Give --bundle the one that `gaitlens calibrate` wrote for it."
        )
    if check := summary.labels:
        figures = {
            "AUC": check.auc,
            "Sensitivity": check.sensitivity,
            "Specificity": check.specificity,
            "Inconclusive": check.inconclusive,
            "AUC of provisional scores, on a device that is not validated": check.provisional_auc,
        }
        for name, each in figures.items():
            if each:
                low, high = each.interval
                lines.append(f"{name}: {each.value:.2f} (95% interval {low:.2f} to {high:.2f}; n = {each.people})")
        lines += [f"Warning: {warning.message}" for warning in check.warnings]
    console.print("\n".join(lines), soft_wrap=True)


COMMANDS = (batch,)
