"""The simulated designs against the paper's formulas."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

import fdid_polars as fd
from fdid_polars import simulate
from fdid_polars.simulate import PaperDesign, RegisterDesign, StaggeredDesign
from tests.panels import assert_same, fit


def test_true_curves():
    assert PaperDesign(size=2).beta([-4, -1, 2.5]) == approx([0, 0, 2])
    assert PaperDesign("ATT2").beta([2.5]) == approx(0.7 + 0.3 * np.cos(9))
    assert PaperDesign(anticipation=True).beta([-4, -1]) == approx([-5 / 5.5, 0])
    assert PaperDesign(size=0, trend=0.1).beta([-10, 4]) == approx([-0.9, 0.5])
    assert -0.5 not in PaperDesign(periods=41).times and len(PaperDesign(periods=41).times) == 40


def test_the_smooth_noise_is_matern_three_halves():
    y = PaperDesign(size=0).panel(20_000)["y"].to_numpy().reshape(-1, 21)
    scaled = np.sqrt(3) * np.arange(1, 21) / 10
    expected = 2 - 2 * (1 + scaled) * np.exp(-scaled)
    np.testing.assert_allclose((y[:, 1:] - y[:, :1]).var(axis=0), expected, rtol=0.04)


@pytest.mark.parametrize(
    ("design", "options"),
    [
        (PaperDesign("ATT2", "Cov2", anticipation=True, trend=0.1), {"group": "group", "start": 0}),
        (
            StaggeredDesign(heterogeneity=1, covariates=2, clusters=400, weights=True, missing=0.1),
            {"first_treated": "first_treated", "covariates": ["x1", "x2"], "cluster": "cluster"},
        ),
    ],
)
def test_the_estimator_recovers_the_true_curve(design, options):
    study = fit(design.panel(20_000), unit="unit", time="time", **options)
    assert (np.abs(study.estimate - design.beta(study.event_time)) <= 4 * study.std_error).all()
    assert study.std_error.max() < 0.15


def test_a_file_written_in_chunks_is_the_seeded_panel(tmp_path, monkeypatch):
    monkeypatch.setattr(simulate.design, "CHUNK_ROWS", 500)
    design = StaggeredDesign(clusters=5)
    written = pl.read_parquet(design.write_parquet(tmp_path / "panel.parquet", 100, seed=3))
    assert len(list(design.chunks(100))) == 5 and written["unit"].n_unique() == 100
    assert written.equals(design.panel(100, seed=3)) and not written.equals(design.panel(100))


@pytest.mark.parametrize(
    ("design", "total"),
    [
        (PaperDesign(), 1914.9894),
        (StaggeredDesign(covariates=1, clusters=5, missing=0.1), 2217.3703),
    ],
)
def test_seeded_panels_stay_as_released(design, total):
    assert design.panel(50, seed=3)["y"].sum() == approx(total, rel=1e-5)


REGISTER = RegisterDesign()
STRATA = ["birth_year", "industry"]
EARNINGS, TENURE = pl.col("earnings"), pl.col("tenure")


@pytest.fixture(scope="module")
def register():
    return REGISTER.panel(150_000)


def percent_effect(rows, strata, year, cohort=2012, tenured=True):
    """Exact matching by hand: the mean loss, over mean earnings without it."""
    before = rows.filter(year=cohort - 1, tenured=tenured).select("person", before=EARNINGS)
    pairs = rows.filter(year=year).join(before, on="person").with_columns(everyone=1)
    change = EARNINGS - pl.col("before")
    trends = pairs.filter(pl.col("layoff").is_null()).group_by(strata).agg(trend=change.mean())
    treated = pairs.filter(layoff=cohort).join(trends, on=strata)
    counterfactual = (pl.col("before") + pl.col("trend")).mean()
    return treated.select(100 * (EARNINGS.mean() / counterfactual - 1)).item()


@pytest.mark.parametrize("sex", ["f", "m"])
def test_only_matching_finds_the_registers_effect(register, sex):
    rows = register.filter(sex=sex)

    def error(strata, time, share=1, **more):
        found = [percent_effect(rows, strata, one + time, one, **more) for one in REGISTER.layoffs]
        return np.mean(found) - share * REGISTER.beta(time, sex)

    assert [error(STRATA, time) for time in (-4, 0, 5)] == approx([0, 0, 0], abs=1.2)
    assert error("everyone", 5) < -4 and error("everyone", -4) > 2
    assert error(STRATA, 0, share=0.5, tenured=False) == approx(0, abs=2)


def test_the_registers_columns_fit_together(register):
    rows = register.head(50_000)
    assert (
        rows.select(pl.col("sex", "layoff", *STRATA).n_unique().over("person").max()).row(0)
        == (1,) * 4
    )
    assert 0.02 < rows.select((EARNINGS == 0).mean()).item() < 0.08
    assert (rows["tenured"] == (rows["tenure"] >= 3)).all()
    assert rows.filter((EARNINGS == 0) | (pl.col("year") == pl.col("layoff")))["tenure"].max() == 0
    assert rows.select(((TENURE == 0) | (TENURE.diff().over("person") == 1)).all()).item()


def test_yearly_files_hold_the_seeded_register(tmp_path, monkeypatch):
    monkeypatch.setattr(simulate.design, "CHUNK_ROWS", 1600)
    folder, expected = REGISTER.write_years(tmp_path / "register", 300, 2), REGISTER.panel(300, 2)
    assert len(list(folder.iterdir())) == 16
    for year in REGISTER.years:
        assert pl.read_parquet(folder / f"{year}.parquet").equals(expected.filter(year=year))
    assert pl.read_parquet(REGISTER.write_parquet(tmp_path / "all.parquet", 300, 2)).equals(
        expected
    )
    columns = {"outcome": "earnings", "unit": "person", "first_treated": "layoff"}
    assert_same(fit(folder, **columns), fit(expected, **columns))
    with pytest.raises(fd.FdidError, match=r"holds 2020\.parquet"):
        RegisterDesign(periods=15).write_years(folder, 300)


@pytest.mark.parametrize(
    "build",
    [
        lambda: PaperDesign("ATT3"),
        lambda: PaperDesign(periods=30),
        lambda: StaggeredDesign([1]),
        lambda: RegisterDesign(layoffs=[2005]),
        lambda: RegisterDesign(risk=1),
        lambda: RegisterDesign(loss_men=120),
        lambda: RegisterDesign().beta([0], "x"),
    ],
)
def test_impossible_designs_are_refused(build):
    with pytest.raises(fd.FdidError):
        build()
