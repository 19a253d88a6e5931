"""One person's walks in order: what changed, and whether by more than measurement noise."""

from collections.abc import Iterable, Sequence
from itertools import islice, pairwise
from typing import Literal

import numpy as np
from pydantic import Field

from gaitlens.errors import RefusalError
from gaitlens.explain.wording import NOTICE
from gaitlens.reading.recording import Recording
from gaitlens.runtime.gait import Gait
from gaitlens.runtime.manifest import BundleId, LayoutSpec
from gaitlens.runtime.pipeline import Pipeline
from gaitlens.runtime.results import Label, Note, RecordingInfo, Similarity
from gaitlens.schema import Schema

MOST_VISITS = 50
_MOST_TOTAL_S = 3 * 3600
# Name -> (label, unit).
MEASURES = {
    "similarity": ("similarity to healthy gait", ""),
    "stride_time_s": ("stride time", "s"),
    "swing_pct": ("swing share", "%"),
    "stride_time_cv_pct": ("stride time variation", "%"),
    "swing_time_cv_pct": ("swing time variation", "%"),
    "swing_asymmetry_pct": ("swing asymmetry", "%"),
}
NOISE_METHOD = (
    "Noise is estimated from split walks: the two halves of each training walk, scaled to each visit's number "
    "of strides, at 95%. It leaves out day-to-day variation and refitting the insoles, so it is a lower bound."
)


class Visit(Schema):
    number: int
    recording: RecordingInfo
    warnings: list[Note]
    gait: Gait
    similarity: Similarity
    label: Label
    probability: float | None


class Change(Schema):
    measure: str
    label: str
    unit: str
    from_visit: int
    to_visit: int
    before: float
    after: float
    change: float
    noise: float = Field(description="The size of change that noise alone stays under 95% of the time.")
    exceeds_noise: bool
    direction: Literal["up", "down", "none"] = Field(description="none unless the change exceeds the noise.")


class Progress(Schema):
    """`changes` compares each visit with the one before, and the last with the first."""

    visits: list[Visit]
    changes: list[Change]
    summary: str
    warnings: list[Note]
    noise_method: str = NOISE_METHOD
    bundle: BundleId
    notice: str = NOTICE


def measures_of(gait: Gait, similarity: Similarity) -> dict[str, float]:
    return {name: similarity.score if name == "similarity" else getattr(gait, name) for name in MEASURES}


def track_progress(pipeline: Pipeline, walks: Iterable[Recording]) -> Progress:
    recordings: list[Recording] = []
    for recording in islice(walks, MOST_VISITS + 1):
        recordings.append(recording)
        if sum(each.duration_s for each in recordings) > _MOST_TOTAL_S:
            raise RefusalError("too_long", "The walks last over three hours together. Send fewer or shorter ones.", 413)
    if not 2 <= len(recordings) <= MOST_VISITS:
        raise RefusalError("bad_option", f"Progress takes 2 to {MOST_VISITS} walks of one person, oldest first.")
    warnings = []
    if len({(recording.device, recording.layout) for recording in recordings}) > 1:
        message = (
            "The walks come from different insoles. Their total forces are compared, but a change may be the device's."
        )
        warnings.append(Note(code="mixed_devices", message=message))
        recordings = [recording.totals_only() for recording in recordings]
    visits, specs = [], []
    for number, recording in enumerate(recordings, 1):
        try:
            assessed = pipeline.assess(recording, "none", sections="diagnosis")
        except RefusalError as refusal:
            raise refusal.about(f"Walk {number}") from None
        result = assessed.assessment
        shared = {name: getattr(result, name) for name in ("recording", "warnings", "gait", "similarity")}
        diagnosis = result.require_diagnosis()
        visits.append(Visit(number=number, label=diagnosis.label, probability=diagnosis.probability, **shared))
        specs.append(assessed.spec)
    if any(spec is not specs[0] for spec in specs):
        return track_progress(pipeline, [recording.totals_only() for recording in recordings])
    if not specs[0].stride_noise:
        raise RefusalError("no_noise_estimate", "This bundle's training walks were too short to estimate noise from.")
    pairs = [*pairwise(visits), *([(visits[0], visits[-1])] if len(visits) > 2 else [])]
    changes = [change for before, after in pairs for change in _changes(before, after, specs[0])]
    summary = _summarise(changes[-len(MEASURES) :])
    return Progress(visits=visits, changes=changes, summary=summary, warnings=warnings, bundle=pipeline.bundle.id)


def _changes(first: Visit, second: Visit, spec: LayoutSpec) -> list[Change]:
    before, after = measures_of(first.gait, first.similarity), measures_of(second.gait, second.similarity)
    changes = []
    for name, (label, unit) in MEASURES.items():
        noise = 1.96 * spec.stride_noise[name] * float(np.sqrt(1 / first.gait.strides + 1 / second.gait.strides))
        change = after[name] - before[name]
        changes.append(
            Change(
                measure=name,
                label=label,
                unit=unit,
                from_visit=first.number,
                to_visit=second.number,
                before=before[name],
                after=after[name],
                change=change,
                noise=noise,
                exceeds_noise=abs(change) > noise,
                direction="none" if abs(change) <= noise else "up" if change > 0 else "down",
            )
        )
    return changes


def _summarise(overall: Sequence[Change]) -> str:
    moved = [f"{change.label} went {change.direction}" for change in overall if change.exceeds_noise]
    if not moved:
        return "From the first walk to the last, nothing changed by more than measurement noise."
    return f"From the first walk to the last, by more than measurement noise: {', '.join(moved)}."
