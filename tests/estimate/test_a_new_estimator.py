"""One small class adds an estimator, or a kind of errors, all the way to a report."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import fdid_polars as fd
from fdid_polars.estimate.errors.base import ERRORS, Covariance, Errors
from fdid_polars.estimate.estimators.base import ESTIMATORS, Estimator
from fdid_polars.spec.options import ABOUT
from tests.panels import assert_same, fit
from tests.present.reading import Page


@pytest.fixture(autouse=True)
def restored_registries():
    yield
    for option, registry in (("estimator", ESTIMATORS), ("errors", ERRORS)):
        if registry.pop("toy", None):
            ABOUT[option][1].choices.remove("toy")


def reported(study, folder):
    loaded = fd.EventStudy.load(study.save(folder / "study.json"))
    loaded.honest(fd.trend_band(0.1, 0.1)).save_report(folder / "report.html")
    return " ".join(Page((folder / "report.html").read_text("utf-8")).texts)


def test_an_estimator(panel, engine, tmp_path):
    class BeforeAndAfter(Estimator, name="toy"):
        text = "the treated units' own change"

        def __init__(self, comparison):
            self.effects = comparison.all_treated.mean_outcome
            self.treated_weight = comparison.all_treated.weight
            self.control_weight = comparison.all_controls.weight

        def score(self, unit):
            return self.share(unit) * self.residual(unit) * unit.is_treated

        def residual(self, unit):
            return unit.outcome - unit.cell(self.effects)

        def share(self, unit):
            side = self.treated_weight if unit.is_treated else self.control_weight
            return unit.weight / unit.cell(side)

    study = fit(panel, estimator="toy", engine=engine)
    flat_controls = panel.with_columns(y=pl.col("y") * (pl.col("start") > 0))
    assert_same(study, fit(flat_controls))
    assert BeforeAndAfter.text in reported(study, tmp_path)


def test_a_kind_of_errors(panel, study, engine, tmp_path):
    class Doubled(Errors, name="toy"):
        text = "twice the usual"

        def covariance(self, sums, cohorts):
            usual = Covariance.of(sums, sums.factor)
            return replace(usual, effect=4 * usual.effect)

    found = fit(panel, errors="toy", engine=engine)
    np.testing.assert_allclose(found.std_error, 2 * study.std_error)
    assert Doubled.text in reported(found, tmp_path)


@pytest.mark.parametrize("option", ["estimator", "errors"])
def test_the_toys_are_gone_afterwards(panel, option):
    with pytest.raises(fd.FdidError, match="toy"):
        fit(panel, **{option: "toy"})
