"""An Assessment as a CDS Hooks card."""

import re
from typing import Any

from gaitlens.explain.wording import FINDINGS, percent
from gaitlens.runtime.results import Assessment


def card(result: Assessment, time: str | None) -> dict[str, Any]:
    diagnosis = result.require_diagnosis()
    sure = (
        "" if diagnosis.probability is None else f" (probability of parkinsonian gait {percent(diagnosis.probability)})"
    )
    recorded = f"Recorded on {time[:10]}." if time else "The recording has no date."
    lines = [_plain(diagnosis.summary), "", recorded]
    if result.severity and result.severity.stage:
        plausible = ", ".join(f"{stage:g}" for stage in result.severity.plausible_stages)
        lines += [
            "",
            f"Likeliest Hoehn and Yahr stage: {result.severity.stage:g} (weak evidence; plausible: {plausible}).",
        ]
    warnings = [warning.message for warning in result.warnings if warning.message not in diagnosis.summary]
    for title, items in (("Main reasons", diagnosis.main_factors), ("Warnings", warnings)):
        lines += ["", f"**{title}**", "", *(f"- {_plain(item)}" for item in items)] if items else []
    return {
        "summary": f"{FINDINGS[diagnosis.label]}{sure}. Research use only.",
        "detail": "\n".join([*lines, "", f"{diagnosis.limits} {result.notice}"]),
        "indicator": "warning" if diagnosis.label == "parkinsonian" else "info",
        "source": {"label": "GaitLens"},
    }


def _plain(text: str) -> str:
    """Text that Markdown shows as it is."""
    return re.sub(r"([\\`*_\[\]<>#|~&!])", r"\\\1", text)
