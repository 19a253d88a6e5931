"""The rows of every fold -> the evaluation's figures. Only aggregates leave this module."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.stats import spearmanr
from sklearn.metrics import roc_curve

from gaitlens.evaluation.trials import LENGTHS_S, Row
from gaitlens.reading.recording import Layout
from gaitlens.runtime.manifest import STAGES
from gaitlens.training.metrics import Figures, auc, diagnosis_figures, severity_figures, with_intervals

MODELS = ("consensus", "ml_it2_felm", "it2_fnn", "sincpd", "q_btdnn", "logistic_regression", "consensus_with_q_btdnn")
_AGE_BANDS = {"under 60": (0, 60), "60 to 69": (60, 70), "70 and over": (70, 200)}
_CALIBRATION_BINS = 5
_STABLE = 0.05


def summarise_layout(layout: Layout, folds: Sequence[Row], studies: Mapping[str, Sequence[Row]]) -> Figures:
    def of_layout(rows: Sequence[Row]) -> list[Row]:
        return [row["person"] | row[layout] for row in rows if row[layout]["whole"]]

    rows = of_layout(folds)
    subgroups = {
        sex: [row for row in rows if row["sex"] == sex] for sex in sorted({row["sex"] for row in rows} - {None})
    }
    for band, (low, high) in _AGE_BANDS.items():
        subgroups[f"age {band}"] = [row for row in rows if low <= (row["age_years"] or -1) < high]
    for stage in sorted({row["stage"] for row in rows} - {None}):
        subgroups[f"stage {stage:g} and controls"] = [
            row for row in rows if row["stage"] == stage or not row["patient"]
        ]
    lengths = (*(f"{length_s} s" for length_s in LENGTHS_S), "whole")
    return {
        "diagnosis": _by_model(rows),
        "against_baseline": _against_baseline(rows),
        "curves": {model: _curves(*_column(rows, model)) for model in MODELS[:-1] if model in rows[0]["whole"]},
        "left_out_study": {study: _by_model(of_layout(held_out)) for study, held_out in studies.items()},
        "subgroups": {name: _by_model(members) for name, members in subgroups.items() if members},
        "lengths": {length: _by_model(rows, length) for length in lengths},
        "abstention": {length: _abstention(rows, length) for length in lengths if any(row[length] for row in rows)},
        "severity": _severity(rows),
        "stability": {change: _stability(rows, change) for change in rows[0]["changed"]},
        "explanations": {model: _explanations(rows, model) for model in rows[0]["explanations"]},
        "similarity": _similarity(rows),
    }


def _column(rows: Sequence[Row], model: str, length: str = "whole") -> tuple[np.ndarray, np.ndarray]:
    judged = [row for row in rows if model in (row[length] or ())]
    return np.array([int(row["patient"]) for row in judged]), np.array([row[length][model] for row in judged])


def _by_model(rows: Sequence[Row], length: str = "whole") -> dict[str, Figures]:
    columns = {model: _column(rows, model, length) for model in MODELS}
    return {model: diagnosis_figures(*column) for model, column in columns.items() if len(column[0])}


def _against_baseline(rows: Sequence[Row]) -> Figures:
    (patient, ours), (_, baseline) = _column(rows, "consensus"), _column(rows, "logistic_regression")
    return with_intervals(
        lambda i: {"auc_difference": auc(patient[i], ours[i]) - auc(patient[i], baseline[i])}, patient
    )


def _curves(patient: np.ndarray, probability: np.ndarray) -> Figures:
    false_rate, true_rate, _ = roc_curve(patient, probability)
    weights = 1 / np.bincount(patient)[patient]
    bins = [rows for rows in np.array_split(np.argsort(probability), _CALIBRATION_BINS) if len(rows)]
    points = [[np.average(values[rows], weights=weights[rows]) for rows in bins] for values in (probability, patient)]
    return {"roc": np.round([false_rate, true_rate], 3).tolist(), "calibration": np.round(points, 3).tolist()}


def _share(flags: Sequence[Any]) -> float | None:
    return round(float(np.mean(flags)), 4) if len(flags) else None


def _abstention(rows: Sequence[Row], length: str) -> Figures:
    judged = [(row["patient"], row[length]) for row in rows if row[length]]
    labelled = [
        (result["label"] == "parkinsonian") == patient
        for patient, result in judged
        if result["label"] != "inconclusive"
    ]
    return {
        "coverage_patients": _share(
            [result["consensus"] >= result["zone"][0] for patient, result in judged if patient]
        ),
        "coverage_controls": _share(
            [result["consensus"] <= result["zone"][1] for patient, result in judged if not patient]
        ),
        "inconclusive": round(1 - len(labelled) / len(rows), 4),
        "accuracy_on_rest": _share(labelled),
        "unlike_training": _share([result["unlike_training"] for _, result in judged]),
        "not_classified": round(1 - len(judged) / len(rows), 4),
    }


def _severity(rows: Sequence[Row]) -> Figures:
    staged = [row for row in rows if row["stage"] in STAGES and row["severity"]["stage"] is not None]
    if not staged:
        return {}
    truth = np.array([STAGES.index(row["stage"]) for row in staged])
    answers = {"consensus": [row["severity"]["stage"] for row in staged]}
    for model in staged[0]["severity"]["models"]:
        if all(model in row["severity"]["models"] for row in staged):
            answers[model] = [row["severity"]["models"][model]["stage"] for row in staged]
    answers["always_2"] = [STAGES[0]] * len(staged)
    figures = {name: severity_figures(truth, np.searchsorted(STAGES, said)) for name, said in answers.items()}
    covered = np.array([row["stage"] in row["severity"]["plausible_stages"] for row in staged])
    figures["plausible"] = {
        "coverage": {f"{stage:g}": _share(covered[truth == k].tolist()) for k, stage in enumerate(STAGES)},
        "mean_size": _share([len(row["severity"]["plausible_stages"]) for row in staged]),
    }
    return figures


def _stability(rows: Sequence[Row], change: str) -> Figures:
    # A walk that could no longer be classified counts as having moved all the way.
    moves = [
        1 if row["changed"][change] is None else abs(row["changed"][change] - row["whole"]["consensus"]) for row in rows
    ]
    return {"stable": _share([move < _STABLE for move in moves]), "move_95": round(float(np.quantile(moves, 0.95)), 4)}


def _explanations(rows: Sequence[Row], model: str) -> Figures:
    tests = [row["explanations"][model] for row in rows]
    names = ("players", "moved_by_top", "moved_by_random", "halves_share")
    figures = {name: _share([test[name] for test in tests if name in test]) for name in names}
    return figures | {"top_moves_more": _share([test["moved_by_top"] > test["moved_by_random"] for test in tests])}


def _similarity(rows: Sequence[Row]) -> Figures:
    patient, score = (np.array([row[key] for row in rows]) for key in ("patient", "similarity"))
    figures = with_intervals(lambda i: {"auc": auc(patient[i].astype(int), -score[i])}, patient)
    figures |= {"mean_patients": _share(score[patient].tolist()), "mean_controls": _share(score[~patient].tolist())}
    for key in ("stage", "updrs"):
        pairs = [(row[key], row["similarity"]) for row in rows if row["patient"] and row[key] is not None]
        if len({value for value, _ in pairs}) > 1:
            rho, p_value = spearmanr(pairs)
            figures[key] = {"people": len(pairs), "spearman": round(float(rho), 4), "p_value": round(float(p_value), 4)}
    return figures
