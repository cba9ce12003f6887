"""The simulated designs against the paper's formulas."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

import fdid_polars as fd
from fdid_polars import simulate
from fdid_polars.simulate import PaperDesign, StaggeredDesign
from tests.panels import fit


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
    monkeypatch.setattr(simulate, "_CHUNK_ROWS", 500)
    design = StaggeredDesign(clusters=5)
    written = pl.read_parquet(design.write_parquet(tmp_path / "panel.parquet", 100, seed=3))
    assert len(list(design.chunks(100))) == 5 and written["unit"].n_unique() == 100
    assert written.equals(design.panel(100, seed=3)) and not written.equals(design.panel(100))


@pytest.mark.parametrize(
    "build",
    [lambda: PaperDesign("ATT3"), lambda: PaperDesign(periods=30), lambda: StaggeredDesign([1])],
)
def test_impossible_designs_are_refused(build):
    with pytest.raises(fd.FdidError):
        build()
