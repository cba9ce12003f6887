"""Several studies side by side."""

import numpy as np
import polars as pl
import pytest

import fdid_polars as fd
from tests.estimates import independent
from tests.panels import fit
from tests.present.reading import BAND, Page, legend, note, series


def test_it_takes_what_by_returns(panel):
    studies = fit(panel.with_columns(odd=pl.col("id") % 2), by="odd")
    both = fd.compare(studies, alpha=0.1)
    for level, study in studies.items():
        assert both.tidy().filter(study=str(level)).drop("study").equals(study.tidy(0.1))
    nested = fit(
        panel.with_columns(odd=pl.col("id") % 2, z=-pl.col("y")), outcome=["y", "z"], by="odd"
    )
    assert set(fd.compare(nested).tidy()["study"]) == {"y, 0", "y, 1", "z, 0", "z, 1"}


def test_studies_with_other_event_times_line_up():
    short = independent([-2, 0], [0.1, 1.0], error=0.5)
    early = fd.EventStudy.from_estimates([-1, 0, 1], [0.2, 20, 40], 100 * np.eye(3), reference=-2)
    both = fd.compare({"Short": short, "Early": early})
    assert Page(both._repr_html_()).rows == [
        ["Event time", "Short", "Early"],
        *(["-2", "0.10", "ref."], ["(0.50)"], ["-1", "ref.", "0"], ["(10)"]),
        *(["0", "1.00", "20"], ["(0.50)", "(10)"], ["1", "40"], ["(10)"]),
        *(["Average", "1.00", "30"], ["(0.50)", "(7)"], ["Event times averaged", "0", "0 to 1"]),
    ]
    spec = both.chart().to_dict(validate=False)
    assert legend(spec) == ["Short", "Early", "95% pointwise interval"]
    left, right = (series(spec, name).filter(event_time=0) for name in ("Short", "Early"))
    assert -0.5 < left["time"][0] < 0 < right["time"][0] < 0.5 and right["estimate"][0] == 20


def test_honest_results_bring_their_bands_and_verdicts(result, adjusted):
    both = fd.compare({"Plain": result, "Adjusted": adjusted, "Bare": result.study})
    tidy, spec = both.tidy(), both.chart().to_dict(validate=False)
    assert tidy.filter(study="Adjusted")["strict_lower"].equals(adjusted.tidy()["strict_lower"])
    assert tidy.filter(study="Bare")["strict_lower"].is_null().all()
    drawn = series(spec, "95% simultaneous band")["upper"].sort()
    assert drawn.to_list() == tidy.filter(range="testing")["strict_upper"].sort().to_list()
    assert "(Adjusted) Adjusted for age and w by the doubly robust estimator" in note(spec)
    assert both.caption().count("Event times run from -3 to 2") == 1


def test_a_calendar_must_be_shared(study):
    both = fd.compare({cohort: study.cohort(cohort) for cohort in study.cohorts})
    with pytest.raises(fd.FdidError, match="share no calendar"):
        both.chart(calendar=True)


def test_bad_input_is_refused(study):
    for studies, message in (
        ([study], "takes a dict"),
        ({}, "takes a dict"),
        ({"a": study.tidy()}, "'a' is a DataFrame"),
        ({1: study, "1": study}, "Names must differ"),
        ({"a": study.honest(BAND), "b": study.honest(BAND, 0.1)}, "one level"),
    ):
        with pytest.raises(fd.FdidError, match=message):
            fd.compare(studies)
