"""Picking columns on the page, in real Chromium."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect

from gaitlens import ReadOptions, assess
from tests.reading.formats import csv
from tests.reading.insole_logs import TIME_S, both_feet, foot_frame
from tests.report.test_page import choose, download, field, page  # noqa: F401

UNSIDED = both_feet(count=8).set_axis([f"<b>c{number}" for number in range(33)], axis=1)


def pick(opened, use, first, last=None, file=0):
    opened.get_by_role("radio", name=use).check()
    cards = opened.locator(".columns").nth(file)
    cards.locator(f'[data-column="{first}"]').click()
    if last:
        cards.locator(f'[data-column="{last}"]').click(modifiers=["Shift"])


def assert_shows(opened, expected):
    expect(field(opened, "label")).to_be_visible()
    result = json.loads(download(opened, "JSON"))
    assert result["recording"]["layout"] == "total_force"
    assert result["gait"]["swing_time_left_s"] == pytest.approx(expected.gait.swing_time_left_s)


def test_unclear_columns_are_picked_from_their_plots(page):  # noqa: F811
    choose(page, {"walk.csv": csv(UNSIDED)})
    expect(page.locator(".columns svg.chart")).to_have_count(33)
    expect(page.locator("#refusal")).to_be_hidden()
    expect(page.locator('[data-column="2"]')).to_contain_text("<b>c1")
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    pick(page, "Left foot", 18, 25)
    expect(page.locator("#picked")).to_be_disabled()
    pick(page, "Right foot", 2, 9)
    pick(page, "Time", 1)
    page.click("#picked")
    assert_shows(page, assess(csv(UNSIDED), options=ReadOptions(left_column="18-25", right_column="2-9")))


def test_one_of_two_readings_takes_a_click(page):  # noqa: F811
    choose(page, {"walk.csv": csv(UNSIDED)})
    page.get_by_role("button", name="Left is 2-9, right is 18-25").click()
    assert_shows(page, assess(csv(both_feet(count=8))))
    choose(page, {"next.csv": csv(both_feet(count=3))})
    expect(page.locator('[name="left_column"]')).to_have_value("")


def test_a_file_for_each_foot_has_its_own_plots(page):  # noqa: F811
    frames = [foot_frame(foot, 2, ()) for foot in (0, 1)]
    files = [frame.assign(Q1=np.roll(frame.P1, 55), Q2=np.roll(frame.P2, 55), t=TIME_S) for frame in frames]
    choose(page, {"left.csv": csv(files[0]), "right.csv": csv(files[1])})
    page.click('[data-kind="feet"]')
    for file in (0, 1):
        pick(page, "Force", 1, 2, file)
    page.click("#picked")
    assert_shows(page, assess(csv(both_feet(count=2))))
