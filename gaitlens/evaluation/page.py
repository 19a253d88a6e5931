"""evaluation.json -> validation.md and its plots. No figure on that page is typed in."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader

from gaitlens.evaluation.plots import curves_svg
from gaitlens.runtime.card import MODEL_TITLES

TEMPLATES = Path(__file__).parent / "templates"
Evaluation = Mapping[str, Any]
TITLES = {
    "consensus": "Consensus",
    **MODEL_TITLES,
    "logistic_regression": "Logistic regression",
    "consensus_with_q_btdnn": "Consensus with Q-BTDNN",
    "always_2": 'Always "2"',
    "sensors16": "16 sensors",
    "total_force": "One force a foot",
    "q_learning": "Q-learning",
    "momentum": "Momentum",
    "gradient_descent": "Gradient descent",
    "karnik_mendel": "Karnik-Mendel (shipped)",
    "nie_tan": "Nie-Tan",
    "kernel": "Kernel",
}


def validation_files(evaluation: Evaluation) -> dict[str, bytes]:
    plots = {
        f"curves_{layout}.svg": curves_svg(figures["curves"], TITLES)
        for layout, figures in evaluation["layouts"].items()
    }
    return {"validation.md": _render("validation.md", evaluation).encode(), **plots}


def headline(evaluation: Evaluation) -> str:
    """The table that `gaitlens evaluate` prints and the README repeats."""
    return _render("headline.md", evaluation).strip()


def _render(template: str, evaluation: Evaluation) -> str:
    environment = Environment(
        loader=FileSystemLoader(TEMPLATES), trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True
    )
    environment.filters.update(figure=_figure, interval=_interval, share=_share, name=lambda key: TITLES.get(key, key))
    return environment.get_template(template).render(**evaluation, targets=list(_targets(evaluation)))


def _figure(value: Any, digits: int = 2) -> str:
    value = value[0] if isinstance(value, list) else value
    return f"{value:.{digits}f}" if isinstance(value, int | float) else "n/a"


def _interval(value: Any, digits: int = 2) -> str:
    return f"{_figure(value, digits)} ({value[1]:.2f} to {value[2]:.2f})" if isinstance(value, list) else "n/a"


def _share(value: Any) -> str:
    return f"{value:.1%}" if isinstance(value, int | float) else "n/a"


def _targets(evaluation: Evaluation) -> Iterator[tuple[str, float, float, float | None, str]]:
    """(what, measured, must reach, aim, outcome), for the project's own data set only."""
    if not evaluation["papers"]:
        return
    figures = evaluation["layouts"]["sensors16"]
    aucs = {model: each["auc"][0] for model, each in figures["diagnosis"].items()}
    rows: list[tuple[str, float, float, float | None]] = [
        ("Consensus AUC", aucs["consensus"], 0.91, 0.95),
        ("Consensus AUC against the logistic regression's", aucs["consensus"], aucs["logistic_regression"], None),
        ("ML-IT2-FELM AUC", aucs["ml_it2_felm"], 0.89, 0.93),
        ("IT2-FNN AUC", aucs["it2_fnn"], 0.85, 0.90),
        ("SincPD AUC", aucs["sincpd"], 0.85, 0.90),
        (
            "Worst left-out study, AUC",
            min(each["consensus"]["auc"][0] for each in figures["left_out_study"].values()),
            0.82,
            0.90,
        ),
        ("Stage, quadratic kappa", figures["severity"]["consensus"]["kappa"][0], 0.30, 0.50),
    ]
    least = {"activity": 0.89, "phases": 0.90}
    shipped = [row for row in evaluation["imu"] if row["variant"] == "karnik_mendel"]
    rows += [(f"{row['task'].capitalize()}, accuracy", row["clean"], least[row["task"]], 0.95) for row in shipped]
    for what, measured, must, aim in rows:
        outcome = (
            "**missed**"
            if measured < must
            else "met"
            if aim is None
            else "aim met"
            if measured >= aim
            else "met; aim missed"
        )
        yield what, measured, must, aim, outcome
