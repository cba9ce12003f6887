"""An adoption date after the data keeps its distance, however time is written."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from fdid_polars import lazy
from tests import by_weights
from tests.brute_force import Wide
from tests.panels import assert_same, codes, fit

PERIODS = 7
WORKING_DAYS = [
    day for ahead in range(30) if (day := date(2021, 3, 3) + timedelta(ahead)).weekday() < 5
]
CODINGS = {
    "numbers": lambda period: period + 1,
    "every other year": lambda period: 2000 + 2 * period,
    "first days of months": lambda period: date(
        2020 + (period + 6) // 12, (period + 6) % 12 + 1, 1
    ),
    "month codes that end in December": lambda period: (
        202000 + (period + 5) // 12 * 100 + (period + 5) % 12 + 1
    ),
    "quarters as text": lambda period: f"{2019 + period // 4}Q{period % 4 + 1}",
    "working days that end on a Thursday": WORKING_DAYS.__getitem__,
    "working days that end on a Friday": lambda period: WORKING_DAYS[period + 1],
}


def anticipating(starts, noise=0.0):
    """The effect is 1, and half of it comes a period early."""
    cohort = np.repeat(starts, 12).astype(float)
    since = np.arange(PERIODS) - cohort[:, None]
    y = 1.0 * (since >= 0) + 0.5 * (since == -1) + np.arange(PERIODS) ** 2
    y += noise * np.random.default_rng(0).normal(size=y.shape)
    return Wide(y, cohort, np.empty((len(y), 0)))


def coded(wide, coding):
    rows, _ = wide.long()
    return rows.with_columns(
        pl.Series(name, [None if one == np.inf else coding(int(one) - 2001) for one in rows[name]])
        for name in ("year", "start")
    )


@pytest.mark.parametrize("unit", ["id", None])
@pytest.mark.parametrize("controls", ["never", "not_yet"])
def test_a_cohort_just_after_the_data_is_no_control_while_it_anticipates(engine, controls, unit):
    rows = coded(anticipating([4, 7, np.inf]), CODINGS["numbers"])
    study = fit(rows, reference=-2, controls=controls, unit=unit, engine=engine)
    np.testing.assert_allclose(study.estimate, [0, 0, 0, 0.5, 1, 1, 1], atol=1e-12)


@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize(
    ("starts", "options"),
    [
        ([4, 7, 8, 9, np.inf], {"controls": "never", "reference": -3}),
        ([3, 5, 7, 8, np.inf], {"controls": "not_yet", "reference": -2}),
        ([3, 5, 7, 8, 9, 12], {"controls": "later", "control_gap": (4, 4)}),
    ],
    ids=["never", "not_yet", "later"],
)
def test_the_distance_is_counted_in_periods(coding, starts, options):
    wide = anticipating(starts, noise=1)
    study = fit(coded(wide, CODINGS[coding]), **options, window="all")
    assert_same(study, by_weights.estimate(wide, **options))


@pytest.mark.parametrize("unit", ["id", None])
def test_the_last_cohort_may_lie_after_the_data(unit):
    rows = coded(anticipating([4, 7]), CODINGS["numbers"])
    study = fit(rows, reference=-2, controls="last", unit=unit)
    np.testing.assert_allclose(study.estimate, [0, 0, 0, 0.5, 1, 1], atol=1e-12)


@pytest.mark.parametrize("coding", CODINGS)
def test_cross_sections_count_the_distance_too(coding):
    wide, options = anticipating([4, 7, 8, 9], noise=1), {"controls": "later", "reference": -3}
    study = fit(coded(wide, CODINGS[coding]).drop("id"), unit=None, **options)
    assert_same(study, by_weights.estimate(wide, **options, cross_sections=True))


def test_a_code_for_never_among_later_controls_is_named(engine):
    rows = coded(anticipating([3, 6, 9998], noise=1), CODINGS["numbers"])
    text = codes(fit(rows, controls="later", engine=engine))["never_treated_code"]
    assert "12 units" in text and "never_treated=" in text
    named = fit(rows, controls="later", never_treated=9999, engine=engine)
    assert_same(named, fit(rows.filter(pl.col("start") < 9999), controls="later"))
    assert "never_treated_code" not in codes(named)


@pytest.mark.parametrize("first_month", [0, 1, 3, 7])
@pytest.mark.parametrize("days_back", [0, 1], ids=["first days", "last days"])
def test_months_of_uneven_length_do_not_drift_over_years(first_month, days_back):
    def day(period):
        years, month = divmod(first_month + period, 12)
        return date(2019 + years, month + 1, 1) - timedelta(days_back)

    wide = anticipating([3, 62, 63, 64], noise=1)
    rows, options = coded(wide, day), {"controls": "later", "control_gap": (60, 60)}
    expected = by_weights.estimate(wide, **options)
    assert_same(fit(rows, **options), expected)
    columns = {"outcome": "y", "unit": "id", "time": "year", "first_treated": "start"}
    effects = lazy.cohort_effects(lazy.long_differences(rows, **columns, **options)).collect()
    np.testing.assert_allclose(effects["estimate"], expected.estimate[expected.event_time != -1])
