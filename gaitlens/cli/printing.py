"""Results as readable text."""

from collections.abc import Iterable, Sequence

from rich.padding import Padding
from rich.table import Table

from gaitlens.cli.options import console
from gaitlens.explain.rules import Rule, quantity
from gaitlens.explain.wording import percent, updated_odds
from gaitlens.runtime.card import MODEL_TITLES, ModelCard
from gaitlens.runtime.movement import Activity, ImuResult, Phases
from gaitlens.runtime.progress import Progress
from gaitlens.runtime.results import Assessment, ModelDiagnosis, Note

_COLOURS = {"parkinsonian": "bold dark_orange3", "typical": "bold blue", "inconclusive": "bold"}


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    grid = Table(box=None, header_style="dim", pad_edge=False)
    for name in header:
        grid.add_column(name, overflow="fold")
    for row in rows:
        grid.add_row(*row)
    console.print(f"\n{title}", style="bold")
    console.print(Padding(grid, (0, 0, 0, 2), expand=False))


def assessment(result: Assessment) -> None:
    diagnosis, severity, gait = result.require_diagnosis(), result.severity, result.gait
    console.print(diagnosis.summary, style=_COLOURS[diagnosis.label])
    if diagnosis.likelihood_ratio is not None:
        after = ""
        if diagnosis.pretest_probability and diagnosis.posttest_probability is not None:
            after = " " + updated_odds(diagnosis.pretest_probability, diagnosis.posttest_probability)
        console.print(f"Likelihood ratio {quantity(diagnosis.likelihood_ratio, '')}.{after}")
    if severity and severity.stage is not None:
        plausible = ", ".join(f"{stage:g}" for stage in severity.plausible_stages)
        console.print(f"Hoehn and Yahr stage {severity.stage:g} (plausible: {plausible}). {severity.limits}")
    elif severity and diagnosis.probability is not None:
        console.print(f"No stage. {severity.reason}")
    _warnings([warning for warning in result.warnings if warning.message not in diagnosis.summary])
    console.print("\nGait", style="bold")
    _indented(
        f"{gait.strides} strides in {result.recording.duration_s:.0f} s. Stride {gait.stride_time_s:.2f} s "
        f"(variation {gait.stride_time_cv_pct:.1f}%), swing {gait.swing_time_left_s:.2f} s left and "
        f"{gait.swing_time_right_s:.2f} s right. Similarity to healthy gait {result.similarity.score:.2f} "
        f"(percentile {result.similarity.percentile:.0f})."
    )
    for name, model in diagnosis.models.items():
        _model(name, model)
    if diagnosis.models and diagnosis.models_not_run:
        console.print(f"\nNot run: {', '.join(MODEL_TITLES[name] for name in diagnosis.models_not_run)}", style="bold")
        _indented(next(iter(diagnosis.models_not_run.values())))
    measured = f"AUC {result.validation.auc:.2f} on unseen people. " if result.validation and diagnosis.models else ""
    console.print(f"\n{measured}{diagnosis.limits} Bundle {result.bundle.version}.", style="dim")
    console.print(result.notice, style="bold")


def _model(name: str, model: ModelDiagnosis) -> None:
    console.print(
        f"\n{MODEL_TITLES[name]}: {percent(model.probability)}{'' if model.votes else ' (does not vote)'}", style="bold"
    )
    if model.shap:
        _indented(
            "SHAP: " + "; ".join(f"{model.shap.labels[key]} {value:+.2f}" for key, value in model.shap.largest(4))
        )
    for rule in (model.rules or [])[:1]:
        _rule(rule)
    for each in (model.filters or [])[:3]:
        _indented(
            f"Filter energy at the {each.place}, {each.low_hz:.1f} to {each.high_hz:.1f} Hz: {each.energy:.4f} "
            f"(healthy {each.healthy_energy:.4f}, patient {each.patient_energy:.4f})"
        )


def _rule(rule: Rule) -> None:
    _indented(
        f"Rule {rule.number} fires {rule.firing_lower:.2f} to {rule.firing_upper:.2f}, "
        f"{rule.share:.0%} of the decision: {rule.text}"
    )
    if rule.limited_by:
        _indented(f"Weakest condition: {rule.limited_by.text}")


def progress(result: Progress) -> None:
    console.print(result.summary, style="bold")
    _warnings(result.warnings)
    for visit in result.visits:
        _warnings(visit.warnings, f"Visit {visit.number}: ")
    visits = [
        (str(visit.number), visit.label, f"{visit.similarity.score:.3f}", str(visit.gait.strides))
        for visit in result.visits
    ]
    table("Visits", ("visit", "finding", "similarity", "strides"), visits)
    changes = [
        (
            f"{change.from_visit} to {change.to_visit}",
            change.label,
            *(quantity(value, change.unit) for value in (change.before, change.after, change.noise)),
            change.direction if change.exceeds_noise else "within noise",
        )
        for change in result.changes
    ]
    table("Changes", ("visits", "measure", "before", "after", "noise", "change"), changes)
    console.print(f"\n{result.noise_method} {result.notice}", style="dim")


def activity(result: Activity) -> None:
    console.print(f"Activity: {result.activity.replace('_', ' ')}", style="bold")
    _timeline(
        result, "activity", [(each.activity.replace("_", " "), each.start_s, each.end_s) for each in result.segments]
    )


def phases(result: Phases) -> None:
    console.print(f"{len(result.phases)} gait phases of the right leg", style="bold")
    _timeline(result, "phase", [(each.phase, each.start_s, each.end_s) for each in result.phases])


def _timeline(result: ImuResult, what: str, spans: Sequence[tuple[str, float, float]]) -> None:
    _warnings(result.warnings)
    table(
        "Timeline", (what, "from (s)", "to (s)"), [(name, f"{start:.2f}", f"{end:.2f}") for name, start, end in spans]
    )
    console.print("\nRules", style="bold")
    for rule in (result.rules or [])[:3]:
        _rule(rule)
    console.print(f"\nAccuracy {result.accuracy:.2f} on unseen people. {result.limits} {result.notice}", style="dim")


def card(result: ModelCard) -> None:
    training = result.training
    console.print(f"Bundle {result.bundle.version} ({result.bundle.sha256[:12]})", style="bold")
    console.print(f"Trained on {training.walks} walks of {len(training.subjects)} people.")
    if result.parent:
        console.print(
            " ".join([f"Made from bundle {result.parent.version} ({result.parent.sha256[:12]}).", *result.changes])
        )
    for layout, held in result.layouts.items():
        rows = [
            (
                each.title,
                "" if each.auc is None else f"{each.auc:.3f}",
                "yes" if each.votes else "no",
                each.reads,
                each.explains_with,
            )
            for each in held.models
        ]
        table(f"Layout {layout}", ("model", "AUC", "votes", "reads", "explains with"), rows)
        if figures := held.validation:
            kappa = "" if figures.severity_kappa is None else f", stage kappa {figures.severity_kappa:.2f}"
            low, high = figures.auc_interval
            _indented(
                f"Consensus: AUC {figures.auc:.3f} ({low:.2f} to {high:.2f}), "
                f"balanced accuracy {figures.balanced_accuracy:.2f}{kappa}. {figures.method}"
            )
        else:
            _indented("Not measured since its rules were changed.")
    if result.imu:
        table(
            "IMU models",
            ("task", "accuracy", "classes"),
            [(task, f"{each.accuracy:.3f}", ", ".join(each.classes)) for task, each in result.imu.items()],
        )
    console.print("\n" + " ".join([*result.limits, result.notice]), style="dim")


def _warnings(warnings: Sequence[Note], prefix: str = "") -> None:
    for warning in warnings:
        console.print(f"Warning: {prefix}{warning.message}", style="yellow")


def _indented(text: str) -> None:
    console.print(Padding(text, (0, 0, 0, 2), expand=False))
