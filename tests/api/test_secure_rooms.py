"""Nothing that is stored points at a unit, and with `min_cell` no count is small."""

import json
import pickle
import re
import warnings
from itertools import combinations

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fdid_polars as fd
from fdid_polars.cli import main
from tests.panels import assert_same, changed, clean_panel, codes, fit

ID, YEAR = pl.col("id"), pl.col("year")
MARKS = re.compile(rb"SECRET|(?<![\d.,])0*(8765432\.1|98765|54321\b)")
"""In ids, labels and file names; a wild outcome; one unit's outcomes; other values of one unit."""
COLUMNS = {"outcome": "y", "unit": "id", "time": "year", "first_treated": "start"}


@pytest.fixture(scope="module")
def marked_folder(tmp_path_factory):
    """A level that can be fitted, with a cohort of one unit, and two levels that cannot."""
    panel = clean_panel(90).with_columns(site=pl.lit("main"), code=pl.format("0{}", ID % 2))
    for column, rows, value in [
        ("y", (ID == 3) & (YEAR == 2007), 8765432.1),
        ("start", ID == 4, 2005),
        ("start", ID == 5, -54321),
        ("region", ID == 7, "zSECRET"),
        ("code", ID == 5, "0054321"),
        ("site", ID > 80, "faulty"),
        ("site", ID == 80, "SECRET site"),
    ]:
        panel = changed(panel, column, rows, value)
    panel = pl.concat([panel, panel.filter(id=85, year=2003)]).with_columns(
        y=pl.col("y") + 9876500 * (ID == 4),
        tall=pl.when(ID == 4).then(54321.5).otherwise(ID % 7),
        county=pl.format(
            "{}{}", pl.when(ID == 1).then(pl.lit("secret")).otherwise(pl.lit("SECRET")), ID % 20
        ),
        id=pl.format(
            "SECRET{}{}", ID, pl.when(YEAR == 2002).then(pl.lit("\u200b")).otherwise(pl.lit(""))
        ),
        w=pl.when(ID == 9).then(pl.lit("#N/A")).otherwise(pl.lit("1")),
    )
    folder = tmp_path_factory.mktemp("panel")
    panel.filter(YEAR < 2004).write_csv(folder / "SECRET1.csv")
    panel.filter(YEAR >= 2004).write_csv(folder / "SECRET1.tsv", separator="\t")
    (folder / "SECRET2.pdf").write_bytes(b"%PDF-1.4")
    return folder


OPTIONS = {"covariates": ["region", "code"], "cluster": "county", "weights": "w", "by": "site"}


def test_only_a_live_warning_names_a_unit(marked_folder, tmp_path):
    with pytest.warns(fd.FdidWarning) as caught:
        (study,) = fd.event_study(marked_folder, **COLUMNS, **OPTIONS).values()
    naming = {one.message.code for one in caught if MARKS.search(str(one.message).encode())}
    assert naming >= {
        *("dominant_value", "labels_merged", "similar_labels", "level_not_fitted", "error_cells"),
        *("files_skipped", "similar_files", "never_treated_code", "covariate_dropped", "overlap"),
    }
    assert naming <= set(codes(study)) and "site = faulty is not fitted." in study.warnings
    assert study.cohort(2005)._record.means.treated[0] == pytest.approx(9876500, abs=5)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.FdidWarning)
        result = study.honest(fd.trend_band(1, 1))
        study.save(tmp_path / "study.json")
        study.cohort(2005).save(tmp_path / "cohort.json")
        study.cohort(2005).save_table(tmp_path / "cohort.csv")
        for suffix in ("csv", "tex", "md", "html"):
            result.save_table(tmp_path / f"table.{suffix}")
        result.save_report(tmp_path / "report.html")
        result.save_explorer(tmp_path / "explorer.html")
        result.save_chart(tmp_path / "chart.json")
        texts = {
            "caption": result.caption(),
            "balance chart": study.balance_chart().to_json(),
            "printed": f"{study}{result}{result.details()}{study._repr_html_()}",
            "notices and provenance": repr([study.notices, study.provenance]),
            "values": json.dumps(result.to_dict()),
        }
    exports = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    exports |= {name: text.encode() for name, text in texts.items()}
    exports["pickle"] = pickle.dumps(result)
    assert [name for name, content in exports.items() if MARKS.search(content)] == []
    assert pickle.loads(pickle.dumps(study)).cohort(2005)._record.means is None


def test_the_command_stores_no_mark(marked_folder, tmp_path, capsys):
    flags = "--outcome y --unit id --time year --first-treated start --covariates region tall"
    main(
        [
            "fit",
            str(marked_folder),
            *flags.split(),
            "--by",
            "site",
            "--json",
            "--out",
            str(tmp_path),
        ]
    )
    printed = capsys.readouterr()
    assert "SECRET" in printed.err and json.loads(printed.out)
    exports = {file.name: file.read_bytes() for file in tmp_path.rglob("*.*")}
    exports["json"] = printed.out.encode()
    assert "balance.csv" in exports
    assert [name for name, content in exports.items() if MARKS.search(content)] == []


def test_the_notices_column_holds_no_mark(marked_folder):
    rows = pl.scan_csv(marked_folder / "SECRET1.csv", infer_schema=False)
    rest = pl.scan_csv(marked_folder / "SECRET1.tsv", infer_schema=False, separator="\t")
    plan = fd.lazy.event_study(pl.concat([rows, rest]), **COLUMNS, **OPTIONS, notices=True)
    with pytest.warns(fd.FdidWarning):
        notices = plan.collect()["notices"][0].to_list()
    assert len(notices) > 5 and not MARKS.search(json.dumps(notices).encode())


def test_a_hidden_cohort_cannot_be_had_by_subtraction(tmp_path):
    panel = changed(clean_panel(61), "start", ID == 3, 2005)
    study = fd.EventStudy.load(fit(panel, covariates="age").save(tmp_path / "study.json"))
    stored = [year for year in study.cohorts if study.cohort(year)._record.means]
    assert study._record.means and stored == [2004]
    assert study.balance_table()["cohort"].to_list() == [None, "2004"]


def shown_counts(study):
    counts = [study.n_units, study.n_clusters, study.n_observations]
    counts += [study.cohort(one).n_units for one in study.cohorts]
    for column in ("units", "observations", "treated", "controls"):
        counts += study.sample[column].to_list()
    return {count for count in counts if count}


def test_a_small_cohort_leaves_no_trace_and_other_counts_stay_exact(engine):
    panel = clean_panel(90)
    small = changed(panel, "start", ID <= 3, 2005)
    study, without = fit(small, min_cell=10, engine=engine), fit(panel.filter(ID > 3))
    assert_same(study, without)
    assert study.sample.filter(status="cell").equals(without.sample.filter(status="cell"))
    assert study.sample.filter(status="left out")["units"].to_list() == [None]
    assert study.n_units == 87 and "counts_rounded" not in codes(study)


@settings(max_examples=12)
@given(
    seed=st.integers(0, 99),
    unit=st.sampled_from(["id", None]),
    controls=st.sampled_from(["never", "not_yet"]),
    holes=st.sampled_from([0.003, 0.1]),
)
def test_no_count_is_small_nor_any_difference_of_nested_ones(seed, unit, controls, holes):
    panel = changed(clean_panel(120, seed), "start", ID <= 4, 2007)
    panel = changed(panel, "age", ID == 9, None)
    panel = panel.filter(np.random.default_rng(seed).random(panel.height) > holes)
    options = {"unit": unit, "controls": controls, "covariates": "age", "window": "all"}
    study = fit(panel, **options, min_cell=10)
    assert min(shown_counts(study)) >= 10 and study._record.range_counts is None
    cells = study.sample.filter(status="cell")
    nested = [cells["controls"]] * (unit is not None or controls == "not_yet")
    nested += [one["treated"] for one in cells.partition_by("cohort")] * (unit is not None)
    for counts in nested:
        assert all(abs(one - other) >= 10 for one, other in combinations(set(counts), 2))
    assert not any(re.search(r"(?<!than )\b\d (unit|row)", text) for text in study.warnings)
    assert study.df == study.n_units - 1


def test_rounding_changes_no_estimate_and_holds_after_loading(tmp_path):
    panel = clean_panel(75).filter((ID != 1) | (YEAR != 2005))
    plain = fit(panel)
    study = fd.EventStudy.load(fit(panel, min_cell=10).save(tmp_path / "study.json"))
    assert "counts_rounded" in codes(study) and {25, 24} <= shown_counts(plain)
    assert all(count % 10 == 0 for count in shown_counts(study))
    np.testing.assert_array_equal(study.covariance, plain.covariance)
    for name in ("estimate", "std_error"):
        found, expected = (getattr(one.overall_effect(), name) for one in (study, plain))
        assert found == pytest.approx(expected)
    effective = study.cohort(2004)._record.small_sample.treated
    assert effective[effective > 0] == pytest.approx(24)


def test_two_outcomes_cannot_be_subtracted():
    panel = clean_panel(75).with_columns(z=pl.when(ID != 1).then("y"))
    studies = fit(panel, outcome=["y", "z"], min_cell=10)
    assert studies["y"].n_units == studies["z"].n_units == 70


@pytest.mark.parametrize("unit", ["id", None])
def test_a_rare_level_is_adjusted_for_and_never_described(engine, unit):
    panel = clean_panel(600).with_columns(flag=(ID <= 9) * 1, sex=ID % 2)
    panel = changed(panel, "region", ID.is_between(20, 31), "zeta")
    options = {"covariates": ["region", "flag", "sex"], "unit": unit, "engine": engine}
    study = fit(panel, **options, min_cell=5)
    np.testing.assert_allclose(study.estimate, fit(panel, **options).estimate, atol=1e-10)
    for one in (study, study.cohort(2004)):
        for table in (one.balance_table(), one.covariate_paths()):
            assert set(table["covariate"]) == {"region=north", "region=west", "sex"}
    assert "'region', 'flag'" in codes(study)["levels_withheld"]


def test_a_rare_base_level_cannot_be_had_by_subtraction():
    panel = changed(clean_panel(600), "region", ID <= 6, "alpha")
    study = fit(panel, covariates=["region", "age"], min_cell=5)
    assert study.balance_table()["covariate"].n_unique() == 3
    assert set(study.covariate_paths()["covariate"]) == {"age"}


def test_few_clusters_are_named_without_their_number():
    panel = clean_panel(90, starts=(0, 2004)).with_columns(state=ID % 6)
    study = fit(panel, cluster="state", min_cell=10)
    assert study.n_clusters is None
    for one in (study, study.between(-2, 1)):
        assert codes(one)["few_clusters"].startswith("Fewer than 10")
