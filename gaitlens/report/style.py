"""One look for every figure: Okabe and Ito's colours, which colour-blind readers can tell apart."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

INK = "#12344d"
MUTED = "#566573"
LINE = "#d5dde3"
TYPICAL = "#0072b2"
PARKINSONIAN = "#d55e00"
BAND = "#cfe4f1"
LEFT_OUT = "#e3e7ea"
FOOT_COLOURS = (INK, "#e69f00")
FOOT_LINES = ("-", (0, (4, 1.5)))
SERIES = (INK, PARKINSONIAN, TYPICAL, "#009e73", "#cc79a7", "#999999")

_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "gaitlens",
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans"],
    "font.size": 9.5,
    "text.color": INK,
    "text.parse_math": False,
    "axes.edgecolor": "#9aa7b1",
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE):
        yield


def as_svg(figure: Figure, background: str = "none") -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="svg", facecolor=background, metadata={"Date": None, "Creator": None})
    # Laid out in matplotlib's own font, which is wider than any of these, so nothing overlaps.
    return content.getvalue().replace(b"'DejaVu Sans'", b"system-ui, 'Segoe UI', Helvetica, Arial")
