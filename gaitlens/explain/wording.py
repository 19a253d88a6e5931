"""The sentences of a result."""

from collections.abc import Mapping, Sequence

from gaitlens.explain.rules import quantity, quantity_range
from gaitlens.explain.shapley import Shap
from gaitlens.signals.catalogue import BY_NAME

NOTICE = "For research use. Not a diagnosis."
PRIOR = (
    "The probability is calibrated for even prior odds, as if half of those tested had Parkinson's disease. "
    "For another setting, use the likelihood ratio or give a pre-test probability."
)
DIAGNOSIS_LIMITS = (
    "The models were trained against healthy people only. "
    "They cannot tell Parkinson's disease from other gait disorders."
)
SEVERITY_LIMITS = (
    "The stage assumes that the person has Parkinson's disease. Its evidence is weak: gait separates "
    "neighbouring stages poorly{measured}. Stages below 2 and above 3 were never seen in training."
)
FINDINGS = {
    "parkinsonian": "This gait looks parkinsonian",
    "typical": "This gait looks typical",
    "inconclusive": "The result is inconclusive",
}


def percent(probability: float) -> str:
    """Never 0% or 100%, which no calibration on a few hundred people supports."""
    return "under 1%" if probability < 0.005 else "over 99%" if probability > 0.995 else f"{probability:.0%}"


def updated_odds(pretest: float, posttest: float) -> str:
    return f"A pre-test probability of {percent(pretest)} becomes {percent(posttest)}."


def class_wording(classes: Sequence[str]) -> list[str]:
    return [f"stage {name}" if name[0].isdigit() else name for name in classes]


def main_reasons(shap: Shap, probability: float, healthy: Mapping[str, Sequence[float]], count: int = 3) -> list[str]:
    """The features that push hardest in the direction of the result, beside the healthy range."""
    reasons = []
    for name, _ in shap.largest(count, 1 if probability >= 0.5 else -1):
        feature, (low, high) = BY_NAME[name], healthy[name]
        value = quantity((shap.data or {})[name], feature.unit)
        reasons.append(f"{feature.label}: {value} (healthy {quantity_range(low, high, feature.unit)})")
    return reasons


def summarise(label: str, probability: float | None, votes: Sequence[float], reasons: Sequence[str]) -> str:
    if probability is None:
        return f"{FINDINGS[label]}. {reasons[0]}"
    agreeing = sum((vote >= 0.5) == (probability >= 0.5) for vote in votes)
    finding = f"{FINDINGS[label]}: the probability of parkinsonian gait is {percent(probability)} at even prior odds."
    if reasons:
        return f"{finding} {reasons[0]}"
    return (
        f"{finding} {agreeing} of the {len(votes)} voting models {'leans' if agreeing == 1 else 'lean'} the same way."
    )
