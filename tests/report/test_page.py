"""The page and the report, in real Chromium."""

import json
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from gaitlens.explain.wording import percent
from tests.reading.formats import csv, totals
from tests.support import cli, need, running_service, simulated

TABLET = {"width": 768, "height": 1024}
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("google-chrome")
    need(path, "needs Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@contextmanager
def visiting(browser, url):
    """A page at tablet width that must log no error, ask no other host, and never scroll sideways."""
    with browser.new_context(viewport=TABLET) as context:
        page, errors, requested = context.new_page(), [], []
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requested.append(request.url))
        page.goto(url)
        yield page
        assert page.evaluate("document.documentElement.scrollWidth") <= TABLET["width"]
    assert errors == []
    assert [each for each in requested if not each.startswith((url, "data:", "blob:"))] == []


@pytest.fixture
def page(browser, service):
    with visiting(browser, service.url) as opened:
        yield opened


def choose(page, files):
    page.set_input_files(
        "#files", [{"name": name, "mimeType": "", "buffer": content} for name, content in files.items()]
    )


def field(page, name):
    return page.locator(f'[data-field="{name}"]')


def download(page, name):
    with page.expect_download() as waiting:
        page.get_by_role("button", name=name, exact=True).click()
    return waiting.value.path().read_text()


@pytest.mark.parametrize("pattern", ["gaitpdb/GaPt03_01.*", "gaitpdb/GaCo02_01.*", "insoles/moticon/*102114*.txt*"])
def test_the_numbers_shown_are_the_apis(page, service, data, pattern):
    content = next(data.glob(pattern)).read_bytes()
    result = service.upload("/v1/assess", content).json()
    diagnosis, stage = result["diagnosis"], result["severity"]["stage"]
    shown = {
        "stride_time_s": f"{result['gait']['stride_time_s']:.2f} s",
        "similarity": f"{result['similarity']['score']:.2f}",
        "auc": f"{result['validation']['auc']:.2f}",
        **{name: percent(model["probability"]) for name, model in diagnosis["models"].items()},
    }
    if diagnosis["probability"] is not None:
        shown |= {
            "probability": percent(diagnosis["probability"]),
            "stage": f"Stage {stage:g}" if stage else "No stage",
        }
    choose(page, {"walk": content})
    expect(field(page, "label")).to_have_attribute("data-value", diagnosis["label"])
    for name, text in shown.items():
        assert field(page, name).inner_text().startswith(text), name
    assert page.evaluate("[...document.images].every((image) => image.alt !== undefined && image.naturalWidth > 0)")
    assert json.loads(download(page, "JSON")) == result


def test_a_refusal_is_explained_in_place_and_an_option_mends_it(page, service):
    choose(page, {"broken.txt": b"not a walk"})
    expect(page.get_by_role("alert")).to_contain_text(
        service.upload("/v1/assess", b"not a walk").json()["error"]["message"]
    )
    choose(page, {"untimed.csv": csv(totals()[["left", "right"]])})
    expect(page.get_by_role("alert")).to_contain_text("sample rate")
    page.get_by_label("Sample rate").fill("100")
    page.keyboard.press("Enter")
    expect(field(page, "stride_time_s")).to_be_visible()
    expect(page.get_by_role("alert")).to_be_hidden()


def test_the_keyboard_alone_reaches_a_sample_and_opens_a_rule(page):
    def tab_to(selector):
        for _ in range(20):
            page.keyboard.press("Tab")
            if page.evaluate("(selector) => document.activeElement.matches(selector)", selector):
                return page.keyboard.press("Enter")
        pytest.fail(f"Tab never reaches {selector}")

    held = []
    page.route("**/page/view", lambda route: held.append(route))
    tab_to('[data-sample="parkinsonian"]')
    expect(page.get_by_role("status")).to_have_text("Assessing…")
    while not held:
        page.wait_for_timeout(20)
    held[0].continue_()
    expect(field(page, "label")).to_have_text("This gait looks parkinsonian")
    sets = page.get_by_alt_text("The fuzzy sets of rule").first
    expect(sets).to_be_hidden()
    tab_to(".rule summary")
    expect(sets).to_be_visible()


def test_markup_in_a_name_stays_text_and_the_report_is_the_command_lines(page, service, tmp_path):
    name = "<img src=x onerror=alert(1)> $x$ & co.txt"
    choose(page, {name: simulated()})
    expect(field(page, "name")).to_have_text(name)
    assert "script-src 'self'" in service.client.get("/").headers["Content-Security-Policy"]
    (tmp_path / name).write_bytes(simulated())
    cli("assess", name, "--report", "report.html", cwd=tmp_path)
    assert download(page, "Report") == (tmp_path / "report.html").read_text()
    assert json.loads(download(page, "FHIR"))["type"] == "transaction"
    choose(page, {name: b""})
    expect(page.get_by_role("alert")).to_contain_text(name)


def test_several_files_give_the_progress_view(page):
    choose(page, {"visit 10.txt": simulated(), "visit 9.txt": simulated("typical")})
    expect(field(page, "summary")).to_contain_text("similarity to healthy gait went down")
    assert page.locator("td.file").all_inner_texts() == ["visit 9.txt", "visit 10.txt"]


def test_the_report_is_one_file_that_prints_on_a4(browser, walk_file, tmp_path):
    cli("assess", walk_file, "--report", tmp_path / "report.html")
    with visiting(browser, (tmp_path / "report.html").as_uri()) as page:
        headings = ["Why", "The rules that fired", "Where on the foot", "The walk", "How far to trust it"]
        assert page.locator("h2").all_inner_texts()[1:] == headings
        pages = page.pdf(prefer_css_page_size=True).count(b"/MediaBox [0 0 594.9")
    assert 2 <= pages <= 4


def test_the_api_docs_load_from_the_service_alone(page):
    page.get_by_role("link", name="API docs").click()
    expect(page.locator('[data-path="/v1/assess"]')).to_be_visible()


def test_the_page_asks_for_the_key(browser, tmp_path):
    with running_service(tmp_path, GAITLENS_API_KEY="a-key") as service, visiting(browser, service.url) as page:
        choose(page, {"walk.txt": simulated()})
        expect(page.get_by_role("alert")).to_contain_text("API key")
        page.get_by_label("API key").fill("a-key")
        page.keyboard.press("Enter")
        expect(field(page, "label")).to_be_visible()
