"""The explorer and the report in headless Chromium, with no network."""

import os
import re
import shutil
from contextlib import contextmanager

import pytest

import fdid_polars as fd
from fdid_polars.api import demo
from tests.estimates import smooth_study


@pytest.fixture(scope="module")
def browser():
    found = os.environ.get("CHROMIUM") or next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not found:
        pytest.skip("no browser: Chromium is not on PATH, and CHROMIUM is not set")
    api = pytest.importorskip("playwright.sync_api", reason="no browser: the extra 'dev' is absent")
    with api.sync_playwright() as driver:
        flags = ["--disable-background-networking"]
        with driver.chromium.launch(executable_path=found, args=flags) as browser:
            yield browser


@contextmanager
def opened(browser, path):
    complaints = []
    with browser.new_context(offline=True) as context:
        page = context.new_page()
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.on(
            "request",
            lambda sent: sent.url.startswith(("file:", "data:")) or complaints.append(sent.url),
        )
        page.goto(path.as_uri())
        page.wait_for_function("window.view !== undefined")
        yield page
    assert not complaints


@pytest.mark.parametrize("save", ["save_report", "save_chart", "save_explorer"])
def test_pages_draw_offline(browser, tmp_path, save):
    title = '</script><script>console.error("ran")</script>'
    with opened(
        browser, getattr(demo.castle_result(), save)(tmp_path / "page.html", title)
    ) as page:
        assert page.locator("#chart svg .mark-area path").count() >= 4
        assert "verdict" in page.inner_text("body") and page.title() == title


BANDS = {
    "none": lambda date, lower, upper: None,
    "fixed": lambda date, lower, upper: fd.fixed_band(-lower, upper),
    "trend": lambda date, lower, upper: fd.trend_band(lower, upper),
    "anticipation": fd.anticipation_band,
    "combined": fd.combined_band,
}


def slide(page, name, value):
    """Move a slider as near to the value as its steps allow."""
    move = "(it, value) => { it.value = value; it.dispatchEvent(new Event('input')) }"
    slider = page.locator(f"input[name={name}]")
    slider.evaluate(move, value)
    return float(slider.input_value())


@pytest.mark.parametrize("interpolation", ["spline", "none"])
def test_the_explorers_verdict_is_pythons(browser, tmp_path, interpolation):
    study, seen = smooth_study(range(-7, 8), seed=5, df=30), set()
    path = study.honest(fd.trend_band(1, 1), interpolation=interpolation).save_explorer(
        tmp_path / "x.html"
    )
    with opened(browser, path) as page:
        for kind, build in BANDS.items():
            for date, *margins in [(-2, 0.05, 0.3), (-4, 0.5, 0.5), (-3, 1.5, 1.9), (-1, 3.2, 3.2)]:
                page.select_option("select[name=kind]", kind)
                page.select_option("select[name=date]", str(date))
                lower, upper = slide(page, "lower", margins[0]), slide(page, "upper", margins[1])
                page.evaluate("view.runAsync().then(() => null)")
                result = study.honest(build(date, lower, upper), interpolation=interpolation)
                for name in ("published", "strict"):
                    verdict = getattr(result, name)
                    line = page.locator("#chart text", has_text=f"{name} verdict").text_content()
                    assert ("band validated" in line) == (verdict.validated is True)
                    assert ("not validated" in line) == (verdict.validated is False)
                    ends = [end for span in verdict.spans[:3] for end in (span.start, span.end)]
                    shown = [float(end) for end in re.findall(r"(?<=\[)[\d.]+|[\d.]+(?=\])", line)]
                    assert shown == pytest.approx(ends, abs=0.02)
                    seen.add((verdict.validated, verdict.significant))
    assert {(True, True), (True, False), (False, True)} <= seen
