"""The paper's two applications.

Expected figures are from an independent numpy implementation; the Kac-Rice values and the
published verdicts also agree with the R package fdid and with the paper.
"""

import pytest
from pytest import approx

import fdid_polars as fd
from tests.panels import case_study


@pytest.fixture(scope="module")
def home():
    return case_study("work_from_home")


@pytest.fixture(scope="module")
def bargain():
    return case_study("duty_to_bargain")


def spans(verdict):
    return [approx((span.start, span.end, span.sign), abs=0.03) for span in verdict.spans]


def test_critical_values(home, bargain):
    assert home.sup_band().critical_value == approx(2.357, abs=0.001)
    assert bargain.sup_band().critical_value == approx(3.007, abs=0.001)
    assert home.sup_band(method="parametric").critical_value == approx(2.26, abs=0.03)
    assert bargain.sup_band(method="parametric").critical_value == approx(2.82, abs=0.03)
    assert home.inf_band().critical_value == approx(1.46, abs=0.03)


def test_a_negative_inf_quantile_is_used_as_zero(bargain):
    with pytest.warns(fd.FdidWarning, match=r"negative \(-0\.0[0-6]\), so 0 is used"):
        assert bargain.inf_band().critical_value == 0


def test_spans_against_zero(home, bargain):
    assert spans(home.honest().published) == [(13.54, 44, 1)]
    assert spans(bargain.honest().published) == [
        (0.54, 1.48, -1),
        (9.59, 10.46, -1),
        (11.01, 21, -1),
    ]


def test_work_from_home(home):
    result = home.honest(fd.anticipation_band(last_unaffected=-2, lower=1.8, upper=1.5))
    published, strict = result.published, result.strict
    assert result.centre == approx(-0.32904, abs=5e-6)
    assert published.validated is strict.validated is True
    assert published.spans[0].start == approx(23.11, abs=0.005)
    assert spans(published) == [(23.11, 44, 1)] and spans(strict) == [(20.70, 44, 1)]
    assert strict.critical_value == approx(2.433, abs=0.001)
    # These two rest on the bootstrap's quantile, which is known to 0.03 standard errors.
    assert published.smallest_margins == approx((1.75, 1.47), abs=0.03)
    assert strict.smallest_margins == approx((0.67, 0.61), abs=0.005)
    assert (published.largest_margin, strict.largest_margin) == approx((2.660, 2.665), abs=0.001)


def test_duty_to_bargain(bargain):
    result = bargain.honest(fd.trend_band(lower=0.5, upper=0.5))
    published, strict = result.published, result.strict
    assert result.slope == approx(-0.049096, abs=5e-7)
    assert published.validated is strict.validated is False
    assert published.spans == strict.spans == ()
    assert strict.critical_value == approx(2.804, abs=0.001)
    assert strict.smallest_margins == approx((1.05, 3.83), abs=0.005)
    assert strict.largest_margin is None
