"""The report in a real browser."""

import re
import shutil

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
# The size on screen of the smallest text in any chart, and the texts that a chart cuts off.
CHART_TEXT = """() => {
  const texts = [...document.querySelectorAll(".panels svg text")];
  const size = text => parseFloat(getComputedStyle(text).fontSize)
    * Math.hypot(text.getScreenCTM().a, text.getScreenCTM().b);
  const cut = text => {
    const own = text.getBoundingClientRect(), all = text.ownerSVGElement.getBoundingClientRect();
    return own.left < all.left - 3 || own.right > all.right + 3 || own.top < all.top - 3;
  };
  return [Math.min(...texts.map(size)), texts.filter(cut).map(text => text.textContent)];
}"""


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        yield browser
        browser.close()


@pytest.fixture
def page(browser, report):
    """The open report. A test fails if it logs anything or asks for another file."""
    page, events = browser.new_page(viewport={"width": 1100, "height": 800}), []
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(str(error)))
    page.on("request", lambda request: events.append(request.url))
    page.goto(report.as_uri())
    yield page
    page.close()
    assert [event for event in events if not event.startswith("data:")] == [report.as_uri()]


def people_shown(page):
    """The area of the pyramid's bars, in its own units."""
    paths = page.locator("#pyramid path.bars").evaluate_all(
        "all => all.map(p => p.getAttribute('d'))"
    )
    return sum(abs(int(x) * int(y)) for x, y in re.findall(r"H(-?\d+)v(-?\d+)", "".join(paths)))


def test_the_slider_moves_the_pyramid(page, state, denmark_fit):
    assert page.inner_text("#pyramid-year") == "2030"
    last = people_shown(page)
    page.focus("#year")
    page.keyboard.press("ArrowLeft")
    assert page.inner_text("#pyramid-year") == "2029"
    assert page.get_attribute("#pyramid path.range.male", "d")
    page.keyboard.press("Home")
    assert page.inner_text("#pyramid figcaption").split() == ["2000", "counted,", "5.33", "million"]
    assert not page.get_attribute("#pyramid path.range.male", "d")
    first = denmark_fit.data.population.query("year == 2000")["value"].sum()
    final = float(state.solution.total[-1])
    assert people_shown(page) / last == pytest.approx(first / final, rel=0.01)


def test_the_users_text_stays_text(page, awkward):
    assert page.title() == f"Population forecast: {awkward}, 2010 to 2030"
    assert page.locator("script").count() == 2
    for place in ("h1", "#warnings", "#inputs", "#scenarios table"):
        assert awkward in page.text_content(place)
    assert f"{awkward[:20]}…{awkward[-20:]}" in page.text_content("#scenarios svg >> nth=0")


@pytest.mark.parametrize("width", [360, 1100])
def test_it_reads_at_any_width(page, width):
    page.set_viewport_size({"width": width, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    smallest, cut = page.evaluate(CHART_TEXT)
    assert smallest >= 9
    assert cut == []


def test_it_prints(page):
    page.emulate_media(media="print")
    assert not page.is_visible("#year")
    assert not page.is_visible("nav")
    assert page.is_visible("#pyramid svg")
    assert 5 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 12


def test_it_needs_no_script(browser, report):
    page = browser.new_page(java_script_enabled=False)
    page.goto(report.as_uri())
    assert not page.is_visible("#year")
    assert page.inner_text("#pyramid-year") == "2030"
    assert len(page.get_attribute("#pyramid path.bars.female", "d")) > 500
    page.close()
