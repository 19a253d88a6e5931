"""C3D files with the inconsistencies that real writers leave in them, which py-c3d would not write."""

import struct

import numpy as np

from tests.reading.formats import totals

_COUNTS_PER_N = 10


def two_plates():
    """Twelve channels, of which the third and ninth hold the walk."""
    analog = np.zeros((12, 2000))
    analog[[2, 8]] = -totals()[["left", "right"]].to_numpy().T
    return analog


def c3d_bytes(analog, each=1, floats=False, order="<", zero=0, header=None, changed=None, tail=b""):
    """At 100 Hz, with `each` samples to a frame. `header` and `changed` replace header words and parameters."""
    channels, frames, scale = len(analog), analog.shape[1] // each, -1.0 if floats else 1.0
    parameters = {
        "POINT:USED": 1,
        "POINT:SCALE": scale,
        "POINT:RATE": 100 / each,
        "POINT:FRAMES": frames,
        "POINT:LABELS": ["C7"],
        "ANALOG:USED": channels,
        "ANALOG:RATE": 100.0,
        "ANALOG:GEN_SCALE": 0.5,
        "ANALOG:SCALE": [2 / _COUNTS_PER_N] * channels,
        "ANALOG:OFFSET": [zero] * channels,
        "ANALOG:LABELS": [f"ch{i}" for i in range(channels)],
        "FORCE_PLATFORM:USED": 2,
        "FORCE_PLATFORM:TYPE": [2, 2],
        "FORCE_PLATFORM:CHANNEL": np.arange(1, 13).reshape(2, 6),
    } | (changed or {})
    groups = list(dict.fromkeys(key.split(":")[0] for key in parameters))
    section = bytes([1, 80, 3, 84 if order == "<" else 86])
    for number, group in enumerate(groups, 1):
        section += _record(group, -number, b"", order)
    for key, value in parameters.items():
        group, name = key.split(":")
        section += _record(name, groups.index(group) + 1, _parameter(value, order), order)
    words = {"points": 1, "words": channels * each, "first": 1, "last": frames} | (header or {})
    start = struct.pack(order + "2B5Hf2Hf", 2, 80, *words.values(), 0, scale, 5, each, parameters["POINT:RATE"])
    counts = np.c_[np.ones((frames, 4)), (zero + _COUNTS_PER_N * analog).round().T.reshape(frames, -1)]
    data = (counts.astype(order + "f4") if floats else counts.astype(int).astype(order + "u2")).tobytes()
    return start.ljust(512, b"\0") + section.ljust(3 * 512, b"\0") + data + bytes(-len(data) % 512) + tail


def _record(name, group, body, order):
    return struct.pack(f"{order}2b{len(name)}sh", len(name), group, name.encode(), len(body) + 3) + body + b"\0"


def _parameter(value, order):
    array = np.array(value)
    if array.dtype.kind == "U":
        array = array.astype("S")
        return struct.pack("bB", -1, array.ndim + 1) + bytes([array.itemsize, *array.shape]) + array.tobytes()
    array = array.astype(order + ("f4" if array.dtype.kind == "f" else "u2"))
    return bytes([array.itemsize, array.ndim, *array.shape[::-1]]) + array.tobytes()
