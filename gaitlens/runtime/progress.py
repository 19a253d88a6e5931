"""One person's walks in order: what changed, and whether by more than measurement noise."""

from collections.abc import Iterable, Sequence
from itertools import islice, pairwise
from typing import Literal

import numpy as np
from pydantic import Field

from gaitlens.bundles.manifest import BundleId, LayoutSpec
from gaitlens.errors import RefusalError
from gaitlens.explain.wording import NOTICE
from gaitlens.reading.recording import Recording
from gaitlens.runtime.gait import Gait
from gaitlens.runtime.pipeline import Pipeline
from gaitlens.runtime.results import Assessment, Label, RecordingInfo, Similarity
from gaitlens.schema import Note, Schema
from gaitlens.signals.measures import GAIT_MEASURES

MOST_VISITS = 50
_MOST_TOTAL_S = 3 * 3600
# Name -> (label, unit). Every bundle has the noise of these, and their changes come first.
_CORE_MEASURES = {
    "similarity": ("similarity to healthy gait", ""),
    "stride_time_s": ("stride time", "s"),
    "swing_pct": ("swing share", "%"),
    "stride_time_cv_pct": ("stride time variation", "%"),
    "swing_time_cv_pct": ("swing time variation", "%"),
    "swing_asymmetry_pct": ("swing asymmetry", "%"),
}
# These move with the stride time or the swing share, so the summary does not repeat them.
_RESTATING = ("step_time_s", "stance_pct", "single_support_pct")
_FURTHER_MEASURES = (
    *_RESTATING,
    "double_support_pct",
    "step_time_cv_pct",
    "stance_time_cv_pct",
    "double_support_time_cv_pct",
    "phase_coordination_index_pct",
)
MEASURES = _CORE_MEASURES | {name: (GAIT_MEASURES[name].label, GAIT_MEASURES[name].unit) for name in _FURTHER_MEASURES}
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
    probability: float | None = Field(description="Provisional, and no finding, unless `device_validated`.")
    device_validated: bool = True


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
    """`changes` compares each visit with the one before, and the last with the first.

    A measure has no change where a visit is too short for it, or the bundle has no estimate of its noise.
    """

    visits: list[Visit]
    changes: list[Change]
    summary: str
    warnings: list[Note]
    healthy_ranges: dict[str, tuple[float, float]] = Field({}, description="By field of `gait`.")
    noise_method: str = NOISE_METHOD
    bundle: BundleId
    notice: str = NOTICE


def measures_of(gait: Gait, similarity: Similarity) -> dict[str, float | None]:
    return {name: similarity.score if name == "similarity" else getattr(gait, name) for name in MEASURES}


def track_progress(pipeline: Pipeline, walks: Iterable[Recording]) -> Progress:
    recordings: list[Recording] = []
    for recording in islice(walks, MOST_VISITS + 1):
        recordings.append(recording)
        if sum(each.duration_s for each in recordings) > _MOST_TOTAL_S:
            raise RefusalError("too_long", "The walks last over three hours together. Send fewer or shorter ones.", 413)
    if not 2 <= len(recordings) <= MOST_VISITS:
        raise RefusalError("bad_option", f"Progress takes 2 to {MOST_VISITS} walks of one person, oldest first.")
    mixed = _mixed_devices(recordings)
    results, spec = _assess_alike(pipeline, [each.totals_only() for each in recordings] if mixed else recordings)
    if not spec.stride_noise:
        raise RefusalError("no_noise_estimate", "This bundle's training walks were too short to estimate noise from.")
    visits = [_visit(number, result) for number, result in enumerate(results, 1)]
    pairs = [*pairwise(visits), *([(visits[0], visits[-1])] if len(visits) > 2 else [])]
    changes = [
        change
        for names in (_CORE_MEASURES, _FURTHER_MEASURES)
        for before, after in pairs
        for change in _changes(before, after, names, spec)
    ]
    summary = _summarise([change for change in changes if (change.from_visit, change.to_visit) == (1, len(visits))])
    if recordings[0].device != recordings[-1].device:
        summary += " These two come from different devices, which may be the cause of any change."
    unvalidated = [note for visit in visits for note in visit.warnings if note.code == "device_not_validated"]
    return Progress(
        visits=visits,
        changes=changes,
        summary=summary,
        warnings=mixed + unvalidated[:1],
        healthy_ranges=results[-1].healthy_ranges,
        bundle=pipeline.bundle.id,
    )


def _mixed_devices(recordings: Sequence[Recording]) -> list[Note]:
    if len({(recording.device, recording.layout) for recording in recordings}) == 1:
        return []
    devices = dict.fromkeys(recording.device for recording in recordings)
    named = ", ".join(devices) if len(devices) > 1 else "16 sensors, and one force a foot"
    message = (
        f"The walks come from different insoles ({named}). "
        "Their total forces are compared, but a change may be the device's."
    )
    return [Note(code="mixed_devices", message=message)]


def _assess_alike(pipeline: Pipeline, recordings: Sequence[Recording]) -> tuple[list[Assessment], LayoutSpec]:
    """All on one layout: where only the total forces of one walk can be judged, so are those of the rest."""
    results, specs = [], {}
    for number, recording in enumerate(recordings, 1):
        try:
            assessed = pipeline.assess(recording, "none", sections="diagnosis")
        except RefusalError as refusal:
            raise refusal.about(f"Walk {number}") from None
        results.append(assessed.assessment)
        specs[assessed.walk.layout] = assessed.spec
    if len(specs) > 1:
        return _assess_alike(pipeline, [recording.totals_only() for recording in recordings])
    return results, assessed.spec


def _visit(number: int, result: Assessment) -> Visit:
    shared = {
        name: getattr(result, name) for name in ("recording", "warnings", "gait", "similarity", "device_validated")
    }
    diagnosis = result.require_diagnosis()
    return Visit(number=number, label=diagnosis.label, probability=diagnosis.probability, **shared)


def _changes(first: Visit, second: Visit, names: Iterable[str], spec: LayoutSpec) -> list[Change]:
    earlier, later = measures_of(first.gait, first.similarity), measures_of(second.gait, second.similarity)
    changes = []
    for name in names:
        before, after, (label, unit) = earlier[name], later[name], MEASURES[name]
        if before is None or after is None or name not in spec.stride_noise:
            continue
        noise = 1.96 * spec.stride_noise[name] * float(np.sqrt(1 / first.gait.strides + 1 / second.gait.strides))
        change = after - before
        changes.append(
            Change(
                measure=name,
                label=label,
                unit=unit,
                from_visit=first.number,
                to_visit=second.number,
                before=before,
                after=after,
                change=change,
                noise=noise,
                exceeds_noise=abs(change) > noise,
                direction="none" if abs(change) <= noise else "up" if change > 0 else "down",
            )
        )
    return changes


def _summarise(overall: Sequence[Change]) -> str:
    moved = [
        f"{change.label} went {change.direction}"
        for change in overall
        if change.exceeds_noise and change.measure not in _RESTATING
    ]
    if not moved:
        return "From the first walk to the last, nothing changed by more than measurement noise."
    return f"From the first walk to the last, by more than measurement noise: {', '.join(moved)}."
