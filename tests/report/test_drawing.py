"""Charts put each value where their axes say it is."""

from xml.etree import ElementTree

import numpy as np
import pytest

from gaitlens.report.drawing import INK, PARKINSONIAN, TYPICAL, Plot, legend, padded, round_ticks
from gaitlens.report.figures.bars import push_bar, push_span, range_bar


def parsed(plot, alt="a chart"):
    return ElementTree.fromstring(plot.svg(alt))


def test_outlines_marks_and_ticks_share_one_scale():
    plot = Plot((10, 20), (0, 2), height_px=100, above_px=10)
    plot.boxes([10, 15], [12.5, 20], 0, [0.5, 2], INK)
    plot.mark(12.5, 0.5, "dot", INK)
    plot.x_axis(ticks={12.5: "here"})
    inner, mark = parsed(plot).findall("svg")
    assert inner.get("viewBox") == "0 0 4000 4000"
    assert inner.find("path").get("d") == "M0 4000H1000V3000H0zM2000 4000H4000V0H2000z"
    assert (mark.get("x"), float(mark.get("y"))) == ("25.00%", 85)
    assert parsed(plot).find("text").get("x") == "25.00%"


def test_a_gap_breaks_a_line():
    plot = Plot((0, 4), (0, 1), 100)
    plot.line(range(5), [0, 1, np.nan, 1, 0], INK)
    assert parsed(plot).find("svg/path").get("d") == "M0 4000 1000 0M3000 0 4000 4000"


@pytest.mark.parametrize(
    ("span", "labels"),
    [
        ((0, 100), "0 20 40 60 80 100"),
        ((0.28, 0.61), "0.3 0.4 0.5 0.6"),
        ((0, 0.006), "0.000 0.001 0.002 0.003 0.004 0.005 0.006"),
        ((1.2, -1.2), "\u22121.0 \u22120.5 0.0 0.5 1.0"),
        ((0, 0), "\u22121.0 \u22120.5 0.0 0.5 1.0"),
    ],
)
def test_ticks_are_round_numbers(span, labels):
    assert list(round_ticks(span).values()) == labels.split()


def test_equal_values_still_get_a_span():
    low, high = padded([3, np.nan, 3])
    assert low < 3 < high


def test_text_stays_text():
    text = '"><script>&'
    plot = Plot((0, 1), (0, 1), 100)
    plot.text(0, 0, text)
    plot.y_axis(text, {0: text})
    svg = parsed(plot, text)
    assert [svg.get("aria-label"), *svg.itertext()] == [text] * 4
    assert list(ElementTree.fromstring(legend((text, "dot", INK))).itertext()) == [text]


@pytest.mark.parametrize(("push", "left", "width"), [(3, "25.00%", "75.00%"), (-1, "0.00%", "25.00%")])
def test_a_push_bar_runs_from_zero_to_its_value(push, left, width):
    bar = ElementTree.fromstring(push_bar(push, push_span([3, -1]), "label")).find("svg/rect")
    assert (bar.get("x"), bar.get("width")) == (left, width)
    assert bar.get("fill") == (PARKINSONIAN if push > 0 else TYPICAL)


@pytest.mark.parametrize(("value", "at"), [(10, "33.33%"), (25, "83.33%"), (900, "100.00%"), (-900, "0.00%")])
def test_a_range_bar_marks_the_value_or_the_side_that_it_lies_beyond(value, at):
    assert ElementTree.fromstring(range_bar(value, (10, 20))).find("svg").get("x") == at
