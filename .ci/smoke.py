"""Use each dependency of an installed wheel once. Writes into the current folder."""

import platform
import warnings
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import polars as pl

import fdid_polars as fd

DESIGN = fd.simulate.StaggeredDesign(cohorts=(4, 6), periods=8, covariates=1, clusters=60)
COLUMNS = {"outcome": "y", "unit": "unit", "time": "time", "first_treated": "first_treated"}


def fit(data, **options):
    return fd.event_study(data, **COLUMNS, covariates="x1", cluster="cluster", **options)


def assert_same(study, other):
    np.testing.assert_allclose(study.estimate, other.estimate, atol=1e-9)
    np.testing.assert_allclose(study.covariance, other.covariance, atol=1e-9)


def check_sources(panel, study):
    assert_same(fit(panel.to_arrow(), engine="lazy"), study)
    Path("panel.csv").write_bytes(
        panel.with_columns(land=pl.lit("Köln")).write_csv().encode("cp1252")
    )
    assert_same(fit("panel.csv"), study)
    assert_same(fd.EventStudy.load(study.save("study.json")), study)


def check_outputs(study):
    result = study.honest(fd.trend_band(0.2, 0.2))
    interval = study.robust_interval(smoothness=0.01)
    assert interval.lower < interval.upper and study.breakdown("smoothness", over=0) >= 0
    assert result.save_chart("figure.pdf").read_bytes().startswith(b"%PDF")
    assert result.save_table("table.xlsx").read_bytes().startswith(b"PK")
    assert "<svg" in result.save_report("report.html").read_text("utf-8")


def check_extras(panel, study):
    """Those that are installed."""
    if find_spec("python_calamine"):
        panel.write_excel("panel.xlsx")
        assert_same(fit("panel.xlsx"), study)
    if find_spec("polars_readstat"):
        from polars_readstat import write_readstat

        write_readstat(panel, "panel.dta")
        assert_same(fit("panel.dta"), study)
    if find_spec("deltalake"):
        panel.write_delta("delta")
        assert_same(fit("delta"), study)
    if find_spec("distributed"):
        from distributed import Client

        with Client(processes=False, n_workers=2, dashboard_address=None) as client:
            assert_same(fit("panel.parquet", client=client), study)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fd.FdidWarning)
    assert fd.__version__ == version("fdid-polars")
    panel = DESIGN.panel(600)
    study = fit(DESIGN.write_parquet("panel.parquet", 600))
    assert (np.abs(study.estimate - DESIGN.beta(study.event_time)) <= 4 * study.std_error).all()
    check_sources(panel, study)
    check_outputs(study)
    check_extras(panel, study)
    used = ", ".join(f"{name} {version(name)}" for name in ("polars", "numpy", "scipy", "pyarrow"))
    print(f"The wheel works on Python {platform.python_version()}, with {used}.")
