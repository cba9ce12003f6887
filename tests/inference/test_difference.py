"""fd.difference, against the derivative of the difference in the weights."""

import pickle

import numpy as np
import polars as pl
import pytest
from pytest import approx

import fdid_polars as fd
from tests.panels import assert_same, clean_panel, codes, fit

TIMES = [-3, -2, -1, 0, 1, 2]
STEP = 1e-30


def two_groups(units=120, seed=0, shared_ids=False):
    """With holes, a second outcome, and counties that hold both groups."""
    panel, generator = clean_panel(units, seed), np.random.default_rng(seed)
    noise = pl.Series(generator.normal(size=panel.height))
    is_seen = pl.Series(generator.random(panel.height) > 0.1)
    panel = panel.with_columns(y=pl.col("y") + 20, group=pl.col("id") % 2)
    panel = panel.with_columns(z=pl.when(is_seen).then(0.6 * pl.col("y") + noise))
    if shared_ids:
        panel = pl.concat([panel.with_columns(group=0), panel.with_columns(group=1, y="z")])
    return panel.with_row_index("row")


def curve(rows, outcome, step, percent=False, sections=False):
    """The estimates at TIMES, with each row's weight times its column of ``step``."""
    rows = rows.drop_nulls(outcome)
    y, start, year, unit = (rows[name].to_numpy() for name in (outcome, "start", "year", "id"))
    weight = step[:, rows["row"].to_numpy()] * rows["w"].to_numpy()

    def mean(chosen):
        return weight[:, chosen] @ y[chosen] / weight[:, chosen].sum(axis=1)

    found = []
    for time in TIMES:
        effect = level = total = 0
        for cohort in (2004, 2006):
            now, base = year == cohort + time, year == cohort - 1
            paired = sections | (np.isin(unit, unit[now]) & np.isin(unit, unit[base]))
            treated, controls = paired & (start == cohort), paired & (start == 0)
            size = weight[:, treated & (sections | now)].sum(axis=1)
            change = [mean(side & now) - mean(side & base) for side in (treated, controls)]
            effect, level = (
                effect + size * (change[0] - change[1]),
                level + size * mean(treated & now),
            )
            total = total + size
        found.append(100 * effect / (level - effect) if percent else effect / total)
    return np.array(found)


def by_weights(panel, first, second, draw, clustered, **options):
    labels = panel[draw].to_numpy()
    step = 1 + 1j * STEP * (np.unique(labels)[:, None] == labels)
    gap = curve(*first, step, **options) - curve(*second, step, **options)
    scores, count = gap.imag / STEP, len(step)
    return gap[:, 0].real, scores @ scores.T * (count / (count - 1) if clustered else 1), count


def joint_fit(panel, by_level, **options):
    split = {"by": "group"} if by_level else {"outcome": ["y", "z"]}
    return list(fit(panel, joint=True, weights="w", **split, **options).values())


@pytest.mark.parametrize("engine", ["streaming", "lazy"])
@pytest.mark.parametrize(
    ("split", "cluster", "extra"),
    [
        ("outcome", None, ""),
        ("outcome", "county", "percent"),
        ("level", None, "percent"),
        ("level", "county", ""),
        ("shared ids", None, ""),
        ("level", "county", "sections"),
        ("outcome", None, "sections"),
    ],
)
def test_the_score_is_the_derivative_in_the_weights(split, cluster, extra, engine):
    panel = two_groups(48, shared_ids=split == "shared ids")
    options = {"percent": {"scale": "percent"}, "sections": {"unit": None}, "": {}}[extra]
    a, b = joint_fit(panel, split != "outcome", cluster=cluster, engine=engine, **options)
    parts = [(panel.filter(group=level), "y") for level in (0, 1)]
    parts = [(panel, "y"), (panel, "z")] if split == "outcome" else parts
    draw = cluster or ("row" if extra == "sections" else "id")
    estimate, covariance, count = by_weights(
        panel, *parts, draw, bool(cluster), **{extra: True} if extra else {}
    )
    gap = fd.difference(a, b)
    assert gap.event_time.tolist() == TIMES
    assert gap.estimate == approx(estimate, abs=1e-9)
    assert gap.covariance == approx(covariance, abs=1e-9)
    if draw != "row":
        assert gap.df == count - 1 and (gap.n_clusters if cluster else gap.n_units) == count
    assert_same(fd.difference(b, a).rescaled(-1), gap)


@pytest.mark.parametrize("errors", ["sandwich", "jackknife"])
def test_two_outcomes_differ_by_the_study_of_their_difference(errors):
    panel = two_groups().with_columns(z=pl.col("z").fill_null(3.0))
    options = {"cluster": "county", "errors": errors, "covariates": "age", "controls": "not_yet"}
    gap = fd.difference(*joint_fit(panel, False, **options))
    direct = fit(panel.with_columns(y=pl.col("y") - pl.col("z")), weights="w", **options)
    assert_same(gap, direct)
    assert gap._record.small_sample.covariance == approx(direct._record.small_sample.covariance)
    ours, theirs = (one.honest(fd.trend_band(0.1, 0.1)) for one in (gap, direct))
    assert ours.published.critical_value == approx(theirs.published.critical_value, rel=0.02)
    assert ours.strict.critical_value == approx(theirs.strict.critical_value, rel=0.02)
    if errors == "sandwich":
        ours, theirs = (one.sup_band(method="multiplier").critical_value for one in (gap, direct))
        assert ours == approx(theirs)


def test_it_commutes_with_crops_bins_factors_and_files(tmp_path):
    a, b = joint_fit(two_groups(), True, cluster="county", window="all")
    gap, bins = fd.difference(a, b), [(-3, -2), (0, 1), (2, 4)]
    assert_same(fd.difference(a.between(-2, 3), b.between(-4, 1)), gap.between(-2, 1))
    ours = fd.difference(*(one.binned(bins).rescaled(3) for one in (a, b)))
    assert_same(ours, gap.binned(bins).rescaled(3))
    loaded = [fd.EventStudy.load(one.save(tmp_path / "study.json")) for one in (a, b)]
    assert_same(fd.difference(*loaded), gap)
    for copy in (
        fd.EventStudy.load(gap.save(tmp_path / "gap.json")),
        pickle.loads(pickle.dumps(gap)),
    ):
        assert str(copy) == str(gap) and str(copy.between(0, 1)) == str(gap.between(0, 1))
        assert str(copy.honest(fd.drift_band())) == str(gap.honest(fd.drift_band()))


def test_an_outcome_less_itself_in_other_units_is_flat():
    panel = two_groups().with_columns(z=pl.col("y") / 7)
    a, b = joint_fit(panel, False)
    gap = fd.difference(a, b.rescaled(7))
    assert not gap.estimate.any() and not gap.covariance.any() and "no_variance" in codes(gap)


def test_counts_are_of_either_study_or_unknown():
    panel = two_groups()
    levels = fd.difference(*joint_fit(panel, True))
    used = panel.filter(
        (pl.col("start") == 0) | (pl.col("year") - pl.col("start")).is_between(-3, 2)
    )
    assert (levels.n_units, levels.n_observations) == (120, used.height)
    assert levels.between(2, 2).n_observations == 40 * 4 + 80 * 2
    outcomes = fd.difference(*joint_fit(panel, False))
    assert (outcomes.n_units, outcomes.n_observations) == (120, None)
    assert "The first study has" in outcomes.caption()
    assert "The first study has" not in outcomes.between(0, 1).caption()


def test_independent_studies_add_their_covariances():
    a = fd.EventStudy.from_estimates([-2, 0, 1], [1, 2, 3], np.diag([1, 2, 3]), df=40, n_units=9)
    b = fd.EventStudy.from_estimates([-3, -2, 0], [5, 1, 1], np.diag([7, 3, 7]), df=35, n_units=4)
    gap = fd.difference(a, b.between(-2, 0), independent=True)
    assert gap.tidy().select("event_time", "estimate", "std_error").rows() == [
        (-2, 0, 2),
        (-1, 0, 0),
        (0, 1, 3),
    ]
    assert gap.df == 35 and "taken to be independent" in gap.caption()


def test_the_smaller_study_sets_the_few_cluster_errors():
    few = fit(clean_panel(40, 1, starts=(2004, *[0] * 9)))
    many = fit(clean_panel(2000, 2, starts=(2004, 0)))
    gap = fd.difference(many, few, independent=True)
    small, own = gap._record.small_sample, few._record.small_sample
    assert small.covariance == approx(own.covariance + many.covariance)
    assert (
        small.df == approx(own.df, nan_ok=True) and "Only 4 treated" in codes(gap)["few_clusters"]
    )
    lone = fit(clean_panel(40, 1, starts=(2004, *[0] * 39)))
    assert fd.difference(many, lone, independent=True).honest().strict.critical_value is None


def test_where_only_one_level_has_thin_strata():
    unit, is_control = pl.col("id"), pl.col("start") == 0
    thin = pl.when(is_control).then(unit // 3).otherwise(unit // 6 * 2)

    def levels(stratum):
        block = pl.when(unit > 360).then(stratum).otherwise(thin)
        panel = clean_panel(720).with_columns(group=unit > 360, block=block)
        return fit(panel, strata="block", by="group", joint=True).values()

    a, b = levels(1000)
    assert a.n_clusters and not b.n_clusters
    assert fd.difference(a, b).covariance == approx(a.covariance + b.covariance)
    with pytest.raises(fd.FdidError, match="fewer than 20 strata"):
        fd.difference(*levels(2))


def test_notices_on_cohort_mix_and_false_independence():
    panel = two_groups()
    a, b = joint_fit(panel, True, cluster="county")
    assert "cohort_mix" not in codes(fd.difference(a, b))
    with pytest.warns(fd.FdidWarning, match="not independent"):
        fd.difference(a, b, independent=True)
    uneven = panel.filter((pl.col("group") == 0) | (pl.col("start") != 2004))
    with pytest.warns(fd.FdidWarning, match="cohort mix"):
        assert "weight the cohorts" in fd.difference(*joint_fit(uneven, True)).caption()


def test_refusals():
    panel = two_groups()
    a, b = joint_fit(panel, True)
    clustered = joint_fit(panel, True, cluster="county")[1]
    for other in (fit(panel), clustered, b.cohort(2004)):
        with pytest.raises(fd.FdidError, match=r"joint=True.*independent=True"):
            fd.difference(a, other)
    others = {
        "same study": a,
        "reference period": fit(panel, reference=-2),
        "percent": fit(panel, scale="percent"),
        "binned differently": b.binned([(0, 2)]),
        "share no event time": b.between(2, 2),
        "two studies": b.honest(),
    }
    for words, other in others.items():
        with pytest.raises(fd.FdidError, match=words):
            fd.difference(a.between(-3, 1), other)
    gap = fd.difference(a, b)
    for member in ("means", "by_cohort", "overall_effect", "balance_table", "covariate_paths"):
        with pytest.raises(fd.FdidError, match="difference"):
            getattr(gap, member)()
