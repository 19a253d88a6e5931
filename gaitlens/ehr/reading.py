"""An Observation or a DocumentReference -> a Recording, and whom and when it is about. No URL is fetched."""

import base64
import hashlib
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from gaitlens.arrays import Floats
from gaitlens.ehr.resources import Component, DocumentReference, Observation, Parameters, Period, SampledData
from gaitlens.ehr.writing import Context
from gaitlens.errors import RefusalError
from gaitlens.reading.options import ReadOptions
from gaitlens.reading.readers import read
from gaitlens.reading.readers.plain import force_channel
from gaitlens.reading.recording import SENSORS_PER_FOOT, Recording, assemble
from gaitlens.reading.resampling import Track
from gaitlens.runtime.asking import FormOptions, check

_OPTIONS = {"pretestProbability": "pretest_probability", "sampleRate": "sample_rate_hz"}
_COMPONENTS = (
    "The Observation needs SampledData components coded force-left and force-right with 1 or 8 dimensions each, "
    "or force-left-1 to force-right-8 with one each."
)


@dataclass(frozen=True)
class Sent:
    resource: Observation | DocumentReference
    context: Context

    def recording(self, options: ReadOptions | None = None) -> Recording:
        if self.resource.status in ("entered-in-error", "cancelled"):
            raise RefusalError("bad_resource", "The recording's status says that it must not be used.")
        if isinstance(self.resource, Observation):
            return _from_samples(self.resource)
        inline = [content.attachment.data for content in self.resource.content if content.attachment.data]
        if len(inline) != 1:
            raise RefusalError(
                "bad_resource", "Attach exactly one file inline, as attachment.data. A URL is never fetched."
            )
        try:
            content = base64.b64decode("".join(inline[0].split()), validate=True)
        except ValueError:
            raise RefusalError("bad_resource", "attachment.data is not valid base64.", 400) from None
        return read(content, options)


def read_operation(document: dict[str, Any]) -> tuple[Sent, FormOptions]:
    """The body of $assess-gait: a resource, bare or within Parameters."""
    if document.get("resourceType") != "Parameters":
        return read_resource(document), FormOptions()
    parameters = check(Parameters, document).parameter
    resources = [parameter.resource for parameter in parameters if parameter.resource]
    if len(resources) != 1:
        raise RefusalError("bad_resource", "Parameters must hold one resource, in the parameter `recording`.")
    options = {
        _OPTIONS.get(parameter.name, parameter.name): next(
            iter(parameter.model_dump(exclude={"name"}, exclude_none=True).values()), None
        )
        for parameter in parameters
        if not parameter.resource
    }
    return read_resource(resources[0]), check(FormOptions, options)


def read_resource(document: dict[str, Any]) -> Sent:
    if document.get("resourceType") == "Observation":
        observation = check(Observation, document)
        when = observation.effectiveDateTime or observation.effectiveInstant or observation.effectivePeriod
        return Sent(observation, Context(observation.subject, observation.encounter, when))
    if document.get("resourceType") == "DocumentReference":
        attached = check(DocumentReference, document)
        created = next((each.attachment.creation for each in attached.content if each.attachment.creation), None)
        taken: Period | str | None = attached.context.period or created or attached.date
        return Sent(attached, Context(attached.subject, next(iter(attached.context.encounter), None), taken))
    raise RefusalError("bad_resource", "Send an Observation or a DocumentReference, bare or within Parameters.", 400)


def _from_samples(observation: Observation) -> Recording:
    feet: dict[int, dict[int | None, SampledData]] = defaultdict(dict)
    for component in observation.component:
        if component.valueSampledData and (channel := _channel(component)):
            if channel[1] in feet[channel[0]]:
                raise RefusalError("bad_resource", f"Two components hold the same force. {_COMPONENTS}")
            feet[channel[0]][channel[1]] = component.valueSampledData
    sensors = range(1, SENSORS_PER_FOOT + 1)
    keys = sensors if all(set(sensors) == set(feet[foot]) - {None} for foot in (0, 1)) else [None]
    if not all(key in feet[foot] for foot in (0, 1) for key in keys):
        raise RefusalError("bad_resource", _COMPONENTS)
    tracks = [_track([feet[foot][key] for key in keys]) for foot in (0, 1)]
    if {len(track.values) for track in tracks} not in ({1}, {SENSORS_PER_FOOT}):
        raise RefusalError("bad_resource", _COMPONENTS)
    digest = hashlib.sha256(b"".join(part.tobytes() for track in tracks for part in (track.time_s, track.values)))
    return assemble(tracks, "fhir", digest.hexdigest())


def _channel(component: Component) -> tuple[int, int | None] | None:
    codings = component.code.coding
    names = [*(coding.code for coding in codings), *(coding.display for coding in codings), component.code.text]
    return next((channel for name in names if (channel := force_channel(name))), None)


def _track(series: list[SampledData]) -> Track:
    channels = [_values(each) for each in series]
    if len({(each.period, values.shape[1]) for each, values in zip(series, channels, strict=True)}) > 1:
        raise RefusalError("bad_resource", "The sensors of one foot must have the same period and number of samples.")
    return Track(np.arange(channels[0].shape[1]) * series[0].period / 1000, np.concatenate(channels))


def _values(series: SampledData) -> Floats:
    """(dimensions, samples). E is missing; L and U, beyond detection, count as the least and greatest seen."""
    try:
        tokens = series.data.split()
        data = np.array([_TOKENS.get(token, token) for token in tokens], dtype=np.float64)
        data = data.reshape(-1, series.dimensions).T
    except ValueError:
        message = (
            "SampledData.data must be numbers, E, L or U with spaces between, as many as a multiple of `dimensions`."
        )
        raise RefusalError("bad_resource", message, 400) from None
    measured = np.isfinite(data)
    least, most = (
        pick(axis=1, keepdims=True, where=measured, initial=start)
        for pick, start in ((data.min, np.inf), (data.max, -np.inf))
    )
    with np.errstate(over="ignore", invalid="ignore"):
        values: Floats = series.origin.value + series.factor * np.where(
            data == -np.inf, least, np.where(data == np.inf, most, data)
        )
    return values


_TOKENS = {"E": "nan", "L": "-inf", "U": "inf"}
