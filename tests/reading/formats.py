"""A simulated walk written in each supported format."""

import gzip
import io

import numpy as np
import pandas as pd

from tests.support import columns_of, simulated

SENSOR_NAMES = [f"{side}{number}" for side in "LR" for number in range(1, 9)]


def table():
    return columns_of(simulated(seconds=20))


def totals():
    return pd.DataFrame(table()[:, [0, 17, 18]], columns=["time", "left", "right"])


def sensors():
    return pd.DataFrame(table(), columns=["Time", *SENSOR_NAMES, "Total_Left", "Total_Right"])


def csv(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n", **options}).encode()


def binary(frame, kind, **options):
    content = io.BytesIO()
    getattr(frame, f"to_{kind}")(content, **options)
    return content.getvalue()


def moticon():
    lines = ["# Start time: 01.02.2024 10:00:00.000", "# Name: PRIVATE-NAME", "# Notes: PRIVATE-NOTE, 12, 13"]
    names = [f"{foot} {what}" for foot in ("left", "right") for what in ("pressure 1[N/cm²]", "total force[N]")]
    lines.append("\t".join(["# time", *names, "right steps[]"]))
    lines += [f"{time:.2f}\t1.00\t{left}\t1.00\t{right}\t" for time, left, right in totals().to_numpy()]
    return "\n".join([*lines, ""]).encode()


def loadsol(separator="\t", zones=True, with_total=True, right_first=False):
    names, quantities, columns = [], [], []
    time_s, *forces = totals().to_numpy().T
    for side, force in list(zip("LR", forces, strict=True))[:: -1 if right_first else 1]:
        parts = {"::heel": 0.25 * force, "::forefoot": 0.75 * force} if zones else {}
        parts |= {"": force} if with_total else {}
        names += ["", *(f"ABC123-{side}{zone}" for zone in parts)]
        quantities += ["Time[secs]", *["Force[N]"] * len(parts)]
        columns += [time_s, *parts.values()]
    rows = [names, quantities, *([f"{value:.4f}" for value in row] for row in np.transpose(columns))]
    return "\n".join(
        ["walk.loadflux", "comment PRIVATE-NOTE", *(separator.join([*row, ""]) for row in rows), ""]
    ).encode()


def pedar():
    shares = np.linspace(1, 2, 99) / np.linspace(1, 2, 99).sum()
    cells = [f"{number:7d}" for number in range(1, 100)]
    lines = [
        "file name:  PRIVATE-NAME.sol\tdate/time  01.02.24 10.00",
        "pressure values in  kPa",
        "",
        "mask definition: ",
    ]
    lines += [f"{foot} insole: " + ",".join(map(str, range(1, 100))) for foot in ("left", "right")]
    lines += ["", "\t".join(["time[secs]    ", *cells, *cells, ""])]
    for time, left, right in totals().to_numpy():
        lines.append(
            "\t".join([f"{time:12.5f}", *(f"{value:8.5f}" for value in np.r_[left * shares, right * shares]), ""])
        )
    return "\n".join([*lines, ""]).encode()


# Name -> (writer, the format that is reported, the layout).
FORMATS = {
    "physionet": (lambda: simulated(seconds=20), "physionet", "sensors16"),
    "gzip": (lambda: gzip.compress(simulated(seconds=20)), "physionet", "sensors16"),
    "named sensors": (lambda: csv(sensors().iloc[:, ::-1]), "physionet", "sensors16"),
    "17 columns": (lambda: csv(sensors().iloc[:, :17], header=False), "physionet", "sensors16"),
    "numbered columns": (lambda: csv(pd.DataFrame(table()), index=True), "physionet", "sensors16"),
    "xlsx": (lambda: binary(totals(), "excel"), "table", "total_force"),
    "parquet": (lambda: binary(sensors(), "parquet"), "physionet", "sensors16"),
    "csv": (lambda: csv(totals()), "table", "total_force"),
    "bare tsv": (lambda: csv(totals(), sep="\t", header=False), "table", "total_force"),
    "moticon": (moticon, "moticon", "total_force"),
    "moticon, row of units": (lambda: moticon().replace(b"[]\n", b"[]\ns\t\tN\t\tN\n"), "moticon", "total_force"),
    "loadsol": (loadsol, "loadsol", "total_force"),
    "loadsol csv, right first": (lambda: loadsol(",", right_first=True), "loadsol", "total_force"),
    "loadsol, one zone": (lambda: loadsol(zones=False), "loadsol", "total_force"),
    "loadsol, zones alone": (lambda: loadsol(with_total=False), "loadsol", "total_force"),
    "pedar": (pedar, "pedar", "total_force"),
}
