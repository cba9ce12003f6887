"""The explorer and the report in headless Chromium, with no network."""

import os
import shutil
from contextlib import contextmanager

import polars as pl
import pytest

import fdid_polars as fd
from fdid_polars.api import demo
from fdid_polars.present.words.verdicts import one_line
from tests.estimates import smooth_study
from tests.panels import clean_panel, fit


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
        areas = page.locator("#chart svg .mark-area path").count()
        assert areas == 2 + (save == "save_explorer")  # Its side before treatment is only hidden.
        assert "verdict" in page.inner_text("body") and page.title() == title
        assert page.locator("svg.marks").count() == (3 if save == "save_report" else 1)
        if save == "save_report":
            page.emulate_media(media="print")
            page.set_viewport_size({"width": 658, "height": 900})  # A4 less its margins.
            assert page.evaluate("document.documentElement.scrollWidth") == 658


BANDS = {
    "none": lambda date, lower, upper: None,
    "fixed": lambda date, lower, upper: fd.fixed_band(-lower, upper),
    "trend": lambda date, lower, upper: fd.trend_band(lower, upper),
    "least-squares trend": lambda date, *margins: fd.trend_band(*margins, slope="least_squares"),
    "anticipation": fd.anticipation_band,
    "combined": fd.combined_band,
}

DRAWN = """[
  [...document.querySelectorAll("#chart .mark-rule line")].map((line) => line.__data__.datum)
    .filter((row) => row && row.direction).flatMap((row) => [row.time, row.end]),
  document.querySelector("#chart .role-legend").textContent,
]"""


def slide(page, name, value):
    """Move a slider as near to the value as its steps allow."""
    move = "(it, value) => { it.value = value; it.dispatchEvent(new Event('input')) }"
    slider = page.locator(f"input[name={name}]")
    slider.evaluate(move, value)
    return float(slider.input_value())


def assert_drawn(page, verdict):
    bars, legend = page.evaluate(DRAWN)
    ends = [end for span in verdict.spans for end in (span.start, span.end)]
    assert sorted(bars) == pytest.approx(sorted(ends), abs=0.03)
    assert ("Significant effect" in legend) == verdict.significant
    assert ("simultaneous" in legend) == (verdict.critical_value is not None)
    assert ("Equivalence" in legend) == bool(verdict.validation_critical_value)


def few_clusters():
    """Five treated states, of which one alone is seen in the last period."""
    start = pl.when(pl.col("id") == 1).then(2004).when(pl.col("id") <= 5).then(2005).otherwise(0)
    panel = clean_panel(30, starts=(0,)).with_columns(start=start)
    effect = (pl.col("start") > 0) * (pl.col("year") - pl.col("start") + 1).clip(0, 2)
    return fit(panel.with_columns(y=pl.col("y") / 3 + 1.5 * effect), window="all")


def three_clusters():
    """So few that the strict verdict tests the event times alone."""
    panel = clean_panel(30, starts=(*[2005] * 3, *[0] * 27))
    effect = (pl.col("start") > 0) & pl.col("year").is_in([2005, 2006, 2008])
    return fit(panel.with_columns(y=pl.col("y") / 5 + 3 * effect))


STUDIES = {
    "spline": (lambda: smooth_study(range(-7, 8), seed=5, df=30), "spline"),
    "knots": (lambda: smooth_study(range(-7, 8), seed=5, df=30), "none"),
    "few clusters": (few_clusters, "spline"),
    "three clusters": (three_clusters, "spline"),
    "one cluster": (lambda: fit(clean_panel(20), treated_units=[1], start=2005), "spline"),
}
PAPERS_KINDS = ("none", "fixed", "trend", "anticipation", "combined")
KINDS_TRIED = {"three clusters": ("least-squares trend",)}


@pytest.mark.parametrize("case", STUDIES)
def test_the_explorers_verdict_is_pythons(browser, tmp_path, case):
    study, interpolation, seen = STUDIES[case][0](), STUDIES[case][1], set()
    start = study.honest(fd.trend_band(3, 3), interpolation=interpolation)
    with opened(browser, start.save_explorer(tmp_path / "x.html")) as page:
        for kind in KINDS_TRIED.get(case, PAPERS_KINDS):
            page.select_option("select[name=kind]", kind)
            for date, *margins in [(-2, 0.05, 0.3), (-3, 1.5, 1.9), (-1, 3.2, 3.2)]:
                name = ("published", "strict")[date % 2]
                page.select_option("select[name=date]", str(date))
                page.locator(f"input[value={name}]").dispatch_event("click")
                lower, upper = slide(page, "lower", margins[0]), slide(page, "upper", margins[1])
                page.evaluate("view.runAsync().then(() => null)")
                result = study.honest(BANDS[kind](date, lower, upper), interpolation=interpolation)
                for one in ("published", "strict"):
                    assert page.inner_text(f"#{one}") == one_line(result._analysis, one)
                assert_drawn(page, getattr(result, name))
                seen.add((result.strict.validated, result.strict.significant))
        for kind, around in (("drift", "zero"), ("drift around the trend", "trend")):
            page.select_option("select[name=kind]", kind)
            turn = study.honest(fd.drift_band(1, around)).strict.largest_margin or 1
            for share in (0.6, 1.05):
                band = fd.drift_band(slide(page, "multiple", share * turn), around)
                page.evaluate("view.runAsync().then(() => null)")
                result = study.honest(band, interpolation=interpolation)
                assert page.inner_text("#strict") == one_line(result._analysis, "strict")
                assert page.inner_text("#published") == result._analysis.headline
                assert_drawn(page, result.strict)
    if case == "one cluster":
        assert seen == {(None, False)}
    else:
        assert {(True, False), (False, True)} <= seen
        assert ("thin_event_times" in {one.code for one in start.notices}) == (
            case == "few clusters"
        )
