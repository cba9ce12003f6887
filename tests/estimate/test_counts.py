"""Counts are of what enters the estimates. test_register_properties.py draws many more designs."""

import numpy as np
import polars as pl
import pytest

from tests import by_weights
from tests.brute_force import Wide
from tests.panels import clean_panel, fit, outside_data

ID, YEAR = pl.col("id"), pl.col("year")


def counts(study):
    return study.n_observations, study.n_units, study.n_clusters


def test_a_window_counts_its_own_rows(engine):
    y = np.random.default_rng(0).normal(size=(200, 20))
    rows, _ = Wide(y, np.repeat([10, np.inf], 100), np.empty((200, 0))).long()
    assert counts(fit(rows, window=(-2, 1), engine=engine)) == (800, 200, None)
    assert counts(fit(rows, window=(-2, 1), unit=None, engine=engine))[0] == 800


def test_the_last_cohort_as_controls_gives_the_published_count(engine):
    """Sun and Abraham (2021), table 3."""
    columns = {"outcome": "oop_spend", "unit": "hhidpn", "time": "wave"}
    options = {"first_treated": "wave_hosp", "controls": "last", "window": "all", "engine": engine}
    assert counts(fit(outside_data("hrs.parquet"), **columns, **options)) == (2624, 656, None)


@pytest.mark.parametrize("units", [90, 3000], ids=["units", "summaries"])
@pytest.mark.parametrize("controls", ["never", "not_yet", "last", "later"])
@pytest.mark.parametrize("window", ["all", (-2, 1)])
def test_holes_and_windows_against_a_count_by_hand(units, controls, window):
    rows = clean_panel(units, starts=(0, 2003, 2005, 2007))
    rows = rows.filter((ID * 5 + YEAR) % 13 > 0, (ID > 9) | (YEAR == 2001) | (YEAR == 2008))
    options = {"controls": controls, "window": window}
    expected = by_weights.estimate(Wide.of(rows, cluster="county"), **options)
    assert counts(fit(rows, **options)) == (*counts(expected)[:2], None)
    assert counts(fit(rows, **options, cluster="county")) == counts(expected)


def test_a_cluster_whose_units_enter_nothing_is_not_counted(panel, engine):
    rows = panel.with_columns(county=ID // 3).filter((ID // 3 != 1) | (YEAR == 2008))
    study = fit(rows, cluster="county", engine=engine)
    assert (study.n_units, study.n_clusters, study.df) == (57, 20, 19)
