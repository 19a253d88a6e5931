"""C3D, the format of motion capture: its analog channels, its force plates and the markers on the feet."""

import io
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from gaitlens.arrays import Floats
from gaitlens.errors import RefusalError
from gaitlens.reading.containers.grid import MOST_COLUMNS, MOST_ROWS, bare_name
from gaitlens.reading.containers.memory import SignalGrid
from gaitlens.reading.containers.unpack import MOST_UNPACKED_BYTES, too_large
from gaitlens.reading.mending.resampling import LONGEST_RECORDING_S
from gaitlens.reading.readers.plates import Laboratory, Plate

_BLOCK_BYTES = 512
_PROCESSORS = (84, 85, 86)  # Intel, DEC and MIPS
_MOST_FRAMES = 1_000_000
_MOST_PLATES = 32
_FOOT_PARTS = "hee|heel|toe|ank|ankle|cal|calc|fcc|fal|foo|foot|[lm]m|mt[125]|fm[125]"
_FOOT_MARKERS = [
    re.compile(rf"{side}(?:{_FOOT_PARTS})\d?|(?:{_FOOT_PARTS}){side}") for side in ("l(?:eft)?", "r(?:ight)?")
]
# A plate's type -> its channels. Types 3 and 7 are Kistler's: fx12, fx34, fy14, fy23 and four times fz.
_CHANNELS = {1: 6, 2: 6, 3: 8, 4: 6, 7: 8}
_CALIBRATED = (4, 7)


@dataclass(frozen=True)
class Capture:
    """`grid` holds every analog channel, those of the plates calibrated."""

    grid: SignalGrid
    plates: list[Plate]
    laboratory: Laboratory


def is_c3d(content: bytes) -> bool:
    """The second byte is 80, and the first points to the parameters, which name a processor."""
    at = (content[0] - 1) * _BLOCK_BYTES + 3 if len(content) > 2 and content[1] == 80 and content[0] else 0
    return (
        bool(at)
        and b"\0" in content[:_BLOCK_BYTES]
        and (content[0] == 2 if at >= len(content) else content[at] in _PROCESSORS)
    )


def open_capture(content: bytes) -> Capture:
    import c3d  # most files never need it

    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # they can quote the file, and most are about its markers
            reader = c3d.Reader(io.BytesIO(content))
            analog, feet = _read_frames(reader, len(content))
            plates, up = _read_plates(reader, analog)
            names = (_labels(reader, "ANALOG") + [""] * len(analog))[: len(analog)]
            return Capture(SignalGrid(names, analog, float(reader.analog_rate)), plates, Laboratory(up, feet))
    except RefusalError:
        raise
    except Exception:  # the library reports damage as whatever error its parser first meets
        raise _damaged() from None


def _read_frames(reader: Any, size_bytes: int) -> tuple[Floats, Floats | None]:
    """The analog channels (channels, samples), and the middle of each foot's markers (2, 3, frames)."""
    frames, channels, each = int(reader.frame_count), int(reader.analog_used), int(reader.analog_per_frame)
    if channels * each == 0:
        raise RefusalError(
            "missing_signal", "The C3D file holds markers but no forces. Export it with the force plates' channels."
        )
    if frames < 1 or 2 * frames * (channels * each + 4 * int(reader.point_used)) > size_bytes:
        raise _damaged()
    if frames > LONGEST_RECORDING_S * reader.point_rate + 1 > 1:
        raise RefusalError("too_long", "The recording is longer than one hour. Cut it into single walks.", 413)
    too_many = frames > _MOST_FRAMES or frames * each > MOST_ROWS or channels > MOST_COLUMNS
    if too_many or 4 * frames * each * channels > MOST_UNPACKED_BYTES:
        raise too_large()
    # Some systems put the subject's name before each marker's.
    labels = [bare_name(label.rpartition(":")[2]) for label in _labels(reader, "POINT")[: reader.point_used]]
    markers = [[i for i, label in enumerate(labels) if side.fullmatch(label)] for side in _FOOT_MARKERS]
    analog, feet, count = np.empty((channels, frames, each), dtype=np.float32), [], 0
    for count, (_, points, samples) in enumerate(reader.read_frames(copy=False), 1):
        analog[:, count - 1] = samples
        if all(markers) and count % (frames // 500 + 1) == 0:
            seen = [points[foot][points[foot, 3] >= 0, :3] for foot in markers]
            feet.append([foot.mean(axis=0) if len(foot) else np.full(3, np.nan) for foot in seen])
    if count < frames:
        raise _damaged()
    return analog.reshape(channels, -1), np.moveaxis(np.array(feet, dtype=np.float64), 0, -1) if feet else None


def _read_plates(reader: Any, analog: Floats) -> tuple[list[Plate], Floats | None]:
    """The plates in the laboratory's axes, and the direction that is up. It calibrates `analog` in place."""
    count = min(int(used[0]), _MOST_PLATES) if len(used := _numbers(reader, "USED")) else 0
    if count < 1:
        return [], None
    channels = _numbers(reader, "CHANNEL", per_plate=True).astype(np.intp) - 1
    corners, plates, up = _numbers(reader, "CORNERS").reshape(-1, 4, 3), [], None
    for i, kind in enumerate(_numbers(reader, "TYPE")[:count].astype(int)):
        if kind not in _CHANNELS:
            message = f"The C3D file has a force plate of type {kind}, which is not read. Export its forces as text."
            raise RefusalError("unknown_format", message, 415)
        own = channels[i, : _CHANNELS[kind]]
        if own.min() < 0:
            continue  # a plate that was not connected
        if kind in _CALIBRATED:
            # The matrix is stored column by column.
            analog[own] = _numbers(reader, "CAL_MATRIX", per_plate=True)[i, : len(own), : len(own)].T @ analog[own]
        force = analog[own[:3]] if len(own) == 6 else np.add.reduceat(analog[own], [0, 2, 4])
        axes = _axes(corners[i]) if i < len(corners) else None
        if axes is None:
            plates.append(Plate(f"plate {i + 1}", force.astype(np.float64)))
            continue
        # A plate's z points into the ground, so the force on the foot is negative along it.
        up, on_foot = -axes[:, 2], -np.sign(np.nanmean(force[2])) or 1
        plates.append(Plate(f"plate {i + 1}", on_foot * axes @ force, corners[i].mean(axis=0)[:, None]))
    return plates, up


def _axes(corners: Floats) -> Floats | None:
    """The laboratory's axis that is nearest to each of the plate's, as columns. A sloping belt keeps its own z."""
    x, y = corners[0] - corners[1], corners[0] - corners[3]
    exact = np.column_stack([x, y, np.cross(x, y)])
    nearest: Floats = np.sign(exact) * (np.abs(exact) == np.abs(exact).max(axis=0))
    return nearest if np.array_equal(nearest.T @ nearest, np.eye(3)) else None


def _numbers(reader: Any, name: str, per_plate: bool = False) -> Floats:
    """A parameter of FORCE_PLATFORM: flat, or with the plate as its first axis."""
    parameter = reader.get(f"FORCE_PLATFORM:{name}")
    if parameter is None or not parameter.bytes:
        return np.empty(0)
    kind = {1: "int8", 2: "int16", 4: "float"}[parameter.bytes_per_element]
    values = np.array(getattr(parameter, f"{kind}_array" if parameter.dimensions else f"{kind}_value"), np.float64)
    if not per_plate:
        return values.ravel()
    return values.reshape(-1, *parameter.dimensions[: 2 if name == "CAL_MATRIX" else 1][::-1])


def _labels(reader: Any, group: str) -> list[str]:
    parameter = reader.get(f"{group}:LABELS")
    return [str(label).strip() for label in np.ravel(parameter.string_array)] if parameter and parameter.bytes else []


def _damaged() -> RefusalError:
    return RefusalError("truncated", "The C3D file is cut short or damaged. Copy or export it again.", 400)
