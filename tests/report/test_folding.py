"""Each model's detail is folded on a screen and open on paper, in real Chromium."""

from playwright.sync_api import expect

from gaitlens.reading.readers import read
from gaitlens.report import render
from tests.report.test_page import visiting
from tests.support import simulated


def test_detail_is_folded_on_screen_printed_on_paper_and_fits_a_phone_when_open(browser, pipeline, tmp_path):
    path = tmp_path / "report.html"
    path.write_text(render.document(render.assessment_view(pipeline.assess(read(simulated())), "walk")), "utf-8")
    with visiting(browser, path.as_uri()) as page:
        details = [page.locator(each).first for each in ("#it2_fnn .rule", ".foot .sole", ".definitions dl")]
        assert [each.evaluate("(element) => element.checkVisibility()") for each in details] == [False] * 3
        page.emulate_media(media="print")
        assert [each.evaluate("(element) => element.checkVisibility()") for each in details] == [True] * 3
        page.emulate_media(media="screen")
        page.evaluate("document.querySelectorAll('details').forEach((each) => each.open = true)")
        expect(page.locator(".set").first).to_be_visible()
