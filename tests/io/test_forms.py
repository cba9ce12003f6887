"""One random panel, written in many forms, gives the result of a dense regression."""

import gzip
import tempfile
from dataclasses import dataclass
from datetime import date
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import quote

import duckdb
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import brute_force
from tests.panels import YEARS, clean_panel, fit, shuffled

ID = pl.col("id")
IDS = {
    "Int16": ID.cast(pl.Int16),
    "long": ID + 10**14,
    "float": ID / 4,
    "padded": ID.cast(pl.String).str.zfill(5),
    "text": pl.format("Zürich, {}", ID),
    "categorical": pl.format("u{}", ID).cast(pl.Categorical),
}
TIMES = {
    "Date": lambda day: day,
    "Datetime": lambda day: day.cast(pl.Datetime("ms")),
    "201103": lambda day: day.dt.strftime("%Y%m").cast(pl.Int32),
    "20110301": lambda day: day.dt.strftime("%Y%m%d").cast(pl.Int64),
    "serial": lambda day: day.cast(pl.Int64) + 25_569,
    "2011m3": lambda day: day.dt.strftime("%Ym%-m"),
    "Mar 2011": lambda day: day.dt.strftime("%b %Y"),
    "Sydney": lambda day: day.cast(pl.Datetime).dt.replace_time_zone("Australia/Sydney"),
}
ZONES = ["UTC", "Europe/Berlin", "America/Los_Angeles", "Asia/Kolkata"]


def write_gzip(table, path):
    path.write_bytes(gzip.compress(table.write_csv(separator="\t").encode("utf-16")))


def write_sheet(table, path):
    zoned = pl.selectors.datetime(time_zone="*")
    table.with_columns(zoned.dt.to_string("iso:strict")).write_excel(path)


FILES = {
    "parquet": pl.DataFrame.write_parquet,
    "arrow": pl.DataFrame.write_ipc,
    "ndjson": pl.DataFrame.write_ndjson,
    "csv": lambda table, path: table.write_csv(path, separator=";", decimal_comma=True),
    "tsv.gz": write_gzip,
    "xlsx": write_sheet,
}
TABLES = {
    "polars": lambda table: table,
    "pandas": pl.DataFrame.to_pandas,
    "Arrow": pl.DataFrame.to_arrow,
    "DuckDB": lambda table: duckdb.from_arrow(table.to_arrow()),
}


@dataclass
class Form:
    ids: str
    time: str
    adoption: str
    zone: str | None
    format: str
    files: int
    key: str | None
    engine: str
    in_store: bool


def choices(options):
    return st.sampled_from(list(options))


FORMS = st.builds(
    Form,
    choices(IDS),
    choices(TIMES),
    choices(TIMES),
    st.none() | choices(ZONES),
    choices([*FILES, *FILES, *TABLES]),
    st.integers(1, 3),
    choices([None, "year", "start", "county"]),
    choices(["streaming", "lazy"]),
    st.booleans(),
)


def respelled(panel, form, first_month):
    months = {
        year: date(2000 + (first_month + at) // 12, (first_month + at) % 12 + 1, 1)
        for at, year in enumerate(YEARS)
    }
    time, adoption = (
        pl.col(name).replace_strict(months, default=None) for name in ("year", "start")
    )
    if form.zone is not None and form.format != "DuckDB":
        time, adoption = TIMES["Sydney"](time), TIMES["Sydney"](adoption)
        return panel.with_columns(time, adoption.dt.convert_time_zone(form.zone), id=IDS[form.ids])
    # DuckDB keeps instants, and forgets their zone.
    codings = (
        TIMES["Date" if (name, form.format) == ("Sydney", "DuckDB") else name]
        for name in (form.time, form.adoption)
    )
    spelled = (coding(column) for coding, column in zip(codings, (time, adoption), strict=True))
    return panel.with_columns(*spelled, id=IDS[form.ids])


def written(table, form, folder):
    if form.format in TABLES:
        return TABLES[form.format](table)
    groups = [((None,), table)] if form.key is None else table.group_by(form.key)
    for (value,), group in groups:
        own = folder
        if form.key is not None:
            text = "__HIVE_DEFAULT_PARTITION__" if value is None else quote(str(value), safe="")
            own, group = folder / f"{form.key}={text}", group.drop(form.key)
            own.mkdir()
        for at, part in enumerate(group.iter_slices(-(-len(group) // form.files))):
            FILES[form.format](part, own / f"part-{at}.{form.format}")
    return folder


@pytest.fixture(scope="module")
def store_if_any(request):
    """Without moto, the forms on disk are still drawn."""
    return find_spec("moto") and request.getfixturevalue("server")


@settings(max_examples=35)
@given(seed=st.integers(0, 2**16), form=FORMS)
def test_one_panel_in_many_forms(store_if_any, seed, form):
    generator = np.random.default_rng(seed)
    panel = clean_panel(36, seed).with_columns(pl.col("county") % 6)
    scales = dict(zip(YEARS, 10.0 ** generator.integers(-3, 7, len(YEARS)), strict=True))
    panel = panel.with_columns(pl.col("y") * pl.col("year").replace_strict(scales))
    panel = panel.filter(pl.Series(generator.random(len(panel)) > 0.05))
    expected = brute_force.estimate(brute_force.Wide.of(panel, ["age"], cluster="county"))

    table = shuffled(respelled(panel, form, int(generator.integers(240))), seed)
    with tempfile.TemporaryDirectory() as folder:
        data = written(table, form, Path(folder))
        options = {"covariates": "age", "cluster": "county", "engine": form.engine}
        if store_if_any and form.in_store and form.format in FILES:
            data, options["storage_options"] = store_if_any.upload(data), store_if_any.options
        found = fit(data, **options)

    assert found.event_time.tolist() == list(expected.event_time)
    # Each event time on its own scale, so that a large period cannot hide an error in a small one.
    errors = np.sqrt(np.diag(expected.covariance))
    assert (np.abs(found.estimate - expected.estimate) <= 1e-8 * errors).all()
    assert (np.abs(found.covariance - expected.covariance) <= 1e-8 * np.outer(errors, errors)).all()
    assert not {"uneven_periods", "partial_period"} & {notice.code for notice in found.notices}
