"""A simulated walk on a split-belt treadmill, and the files that labs would save of it."""

import io
import warnings
import zipfile

import c3d
import numpy as np
import pandas as pd

from tests.reading.formats import totals

FORWARD, LEFTWARD, UP = np.eye(3)


def belts():
    """For each foot, the force on it and its centre of pressure (3, samples), in axes forward, left and up."""
    feet = []
    for vertical, side in ((totals().left.to_numpy(), 1), (totals().right.to_numpy(), -1)):
        loaded = vertical > 0
        since_s = (np.arange(len(loaded)) - np.maximum.accumulate(np.arange(len(loaded)) * ~loaded)) / 100
        force = np.stack([0.4 * (since_s - 0.35) * vertical, -0.03 * side * vertical, vertical])
        feet.append((force, np.stack([0.3 - 0.9 * since_s, 0.08 * side + 0 * since_s, 0 * since_s]) * loaded))
    return feet


def plate_table(force_name, cop_name=None, plates=(1, 2), axes=None, sign=1):
    """`plates` are the names of the left and right belt; `axes` turns the laboratory."""
    axes, columns = np.eye(3) if axes is None else np.array(axes), {}
    for plate, (force, cop) in sorted(zip(plates, belts(), strict=True), key=lambda each: str(each[0])):
        for name, vector in ((force_name, sign * axes @ force), (cop_name, axes @ cop)):
            if name:
                columns |= {name.format(n=plate, a=a, A=a.upper()): vector[i] for i, a in enumerate("xyz")}
    return pd.DataFrame({"time": totals().time, **columns}).round(3)


def as_c3d(kind, left_plate=0, markers=True, shear=True, repeats=2):
    """Plates whose own x is to the walker's right, y backward and z down."""
    to_plate = np.array([-LEFTWARD, -FORWARD, -UP])
    rng, analog, corners, matrices = np.random.default_rng(0), [], [], []
    for foot in (left_plate, 1 - left_plate):
        force = np.repeat(to_plate @ (belts()[foot][0] * [[shear], [shear], [1]]), repeats, axis=1)
        channels = np.vstack([force, 50 * force])
        matrices.append(np.diag([3, 3, 11, 2000, 2000, 900]) + rng.uniform(0, 0.5, (6, 6)))
        if kind == 3:
            channels = np.repeat(force / [[2], [2], [4]], [2, 2, 4], axis=0)
        analog.append(np.linalg.solve(matrices[-1], channels) if kind == 4 else channels)
        centre = (250 if foot == 0 else -250) * LEFTWARD
        corners.append([centre + to_plate.T @ (250 * x, 850 * y, 0) for x, y in ((1, 1), (-1, 1), (-1, -1), (1, -1))])
    analog = np.vstack(analog)
    points = np.zeros((2, 5), dtype=np.float32)
    points[:, 1] = 80, -80
    writer = c3d.Writer(point_rate=10, analog_rate=100 * repeats, point_scale=-1)
    writer.set_point_labels(["PRIVATE:LHEE", "PRIVATE:RHEE"] if markers else ["C7", "T10"])
    writer.set_analog_labels([f"channel {i}" for i in range(len(analog))])
    writer.add_frames([(points, part) for part in np.split(analog, 200, axis=1)])
    group = writer.add_group(writer.numeric_key_next, "FORCE_PLATFORM", "")
    for name, values, dtype in (
        ("USED", [2], "<i2"),
        ("TYPE", [kind, kind], "<i2"),
        ("CHANNEL", 1 + np.arange(len(analog)).reshape(2, -1), "<i2"),
        ("CORNERS", corners, "<f4"),
        ("CAL_MATRIX", np.transpose(matrices, (0, 2, 1)), "<f4"),
    ):
        array = np.array(values, dtype)
        group.add_param(name, bytes_per_element=array.itemsize, bytes=array.tobytes(), dimensions=array.shape[::-1])
    file = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        writer.write(file)
    return file.getvalue()


def wfdb_files(format_number=16, names=("left-foot", "right-foot")):
    """Both feet in one signal file, at 4 counts a newton; in format 212 at 2."""
    gain = 2 if format_number == 212 else 4
    counts = (gain * totals()[["left", "right"]].to_numpy()).round().astype("<i4") - 1000
    if format_number == 212:
        first, second = counts.T & 0xFFF
        data = np.column_stack([first & 255, first >> 8 | second >> 8 << 4, second & 255]).astype("u1")
    elif format_number == 24:
        data = np.ascontiguousarray(counts).view("u1").reshape(-1, 4)[:, :3]
    else:
        data = counts.astype({16: "<i2", 61: ">i2", 32: "<i4"}[format_number])
    lines = [f"walk 2 100 {len(counts)}", *(f"walk.dat {format_number} {gain}(-1000)/N 12 0 0 0 0 {n}" for n in names)]
    return {"walk.hea": "\r\n".join(["# PRIVATE", *lines, ""]).encode(), "walk.dat": data.tobytes()}


def zipped(files, folder=""):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(folder + name, data)
    return content.getvalue()
