"""Jackknife and pooled errors against dense versions that take derivatives of the estimate."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from pytest import approx

import fdid_polars as fd
from tests import by_weights, cell_effects
from tests.brute_force import Wide
from tests.panels import assert_same, clean_panel, fit

ESTIMATORS = ["fwl", "regression", "ipw", "doubly_robust"]


def random_panel(units=120, clusters=12, covariates=1, mixed=False, holes=0.0, dates=(2, 3)):
    """Half of the clusters are treated. If ``mixed``, clusters cut across the cohorts."""
    generator = np.random.default_rng(units + clusters)
    cluster = np.arange(units) % clusters
    starts = np.resize([one for date in dates for one in (date, np.inf)], clusters)
    y = generator.normal(size=(units, 5)) + generator.normal(size=(clusters, 5))[cluster]
    y += np.arange(5) * (starts[cluster] == 2)[:, None]
    y[generator.random(y.shape) < holes] = np.nan
    x, w = generator.normal(size=(units, covariates)), generator.lognormal(0, 0.5, units)
    return Wide(y, starts[cluster], x, w, generator.permutation(cluster) if mixed else cluster)


def fitted(panel, cross_sections=False, **more):
    rows, options = panel.long()
    return fit(rows, **options, window="all", unit=None if cross_sections else "id", **more)


def dense(panel, estimator="fwl", controls="never", cross_sections=False):
    """By event time: scores by cluster, and clusters' shares by mean (side within phase).

    Every estimator is linear in the outcome, so a share is the estimate from an indicator.
    """
    unit, period = np.nonzero(~np.isnan(panel.y))
    draw = unit if cross_sections else np.arange(len(panel.y))
    labels = np.arange(len(draw)) if panel.cluster is None else panel.cluster[draw]
    member = np.unique(labels)[:, None] == labels
    w = panel.w[draw] * (1 + 1j * by_weights.STEP * member)
    x, cohort = np.column_stack([np.ones(len(panel.y)), panel.x])[draw], panel.cohort[draw]
    formula, cells = cell_effects.cross_sections if cross_sections else cell_effects.panel, {}
    for g in sorted({int(g) for g in cohort if g < np.inf}):
        for t in set(range(panel.y.shape[1])) - {g - 1}:
            d = cohort == g
            rows = d | (cohort > max(t, g - 1) if controls == "not_yet" else cohort == np.inf)
            if cross_sections:
                y, rows = panel.y[unit, period], rows & np.isin(period, (t, g - 1))
                phases, more, mass = [period == t, period != t], [period[rows] == t], w[:, d]
            else:
                y = panel.y[:, t] - panel.y[:, g - 1]
                rows &= ~np.isnan(y)
                phases, more, mass = [True], [], w[:, d & rows]

            def effect(weights, values, rows=rows, d=d, more=more):
                return formula(estimator, weights[:, rows], x[rows], d[rows], values[rows], *more)

            means = [phase & side for phase in phases for side in (d, ~d)]
            shares = [
                [sign * effect(w[:1].real, 1.0 * (one & mean))[0] for one in member]
                for mean, sign in zip(means, (1, -1, -1, 1), strict=False)
            ]
            regressed = rows & {"fwl": True, "ipw": False}.get(estimator, ~d) & (x.shape[1] > 1)
            terms = np.column_stack([x, d]) * np.sqrt(panel.w[draw])[:, None]
            leverage = np.zeros(len(draw))
            for own in (regressed & phase for phase in phases):
                leverage[own] = np.diag(terms[own] @ np.linalg.pinv(terms[own]))
            parts = np.array([*shares, member @ leverage, member @ (1.0 * regressed)])
            cells.setdefault(t - g, []).append((mass.sum(axis=1), effect(w, y), parts))
    found = SimpleNamespace(scores=[], shares=[], leverages=[], sums=[], masses=[])
    for _, own in sorted(cells.items()):
        total, weighted = sum(one[0] for one in own), sum(one[0] * one[1] for one in own)
        found.scores.append((weighted / total).imag / by_weights.STEP)
        *shares, leverage, units = sum(mass[0].real * part for mass, _, part in own) / total[0].real
        found.shares.append(shares)
        found.leverages.append(leverage / np.maximum(units, 1))
        found.sums.append(weighted)
        found.masses.append(total)
    return SimpleNamespace(**{name: np.array(one) for name, one in vars(found).items()})


def welch(shares):
    squares = (shares**2).sum(axis=1)
    counts = shares.sum(axis=1) ** 2 / squares
    cosines = np.abs(shares @ shares.T) / np.sqrt(np.outer(squares, squares))
    parts = squares / np.sqrt(np.maximum(counts - 1, 1))
    return max(squares.sum() ** 2 / (parts @ cosines @ parts), 1)


def assert_jackknife(study, expected):
    small, cells = study._record.small_sample, study.event_time != study.reference
    scores = expected.scores / (1 - np.maximum(expected.shares.max(axis=1), expected.leverages))
    np.testing.assert_allclose(small.covariance[np.ix_(cells, cells)], scores @ scores.T, atol=1e-8)
    assert small.df[cells] == approx([welch(one) for one in expected.shares])
    counts = 1 / (expected.shares**2).sum(axis=2)
    assert small.treated[cells] == approx(counts[:, ::2].min(axis=1))
    assert small.controls[cells] == approx(counts[:, 1::2].min(axis=1))
    treated = expected.shares[:, ::2].max(axis=1) > expected.shares[:, 1::2].max(axis=1)
    part = (scores**2 * treated).sum(axis=1) / (scores**2).sum(axis=1)
    assert small.treated_part[cells] == approx(part)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    ("design", "options"),
    [
        ({"holes": 0.05}, {"controls": "not_yet"}),
        ({"mixed": True}, {}),
        ({"holes": 0.05}, {"cross_sections": True}),
    ],
)
def test_the_jackknife_of_every_estimator(estimator, design, options):
    panel = random_panel(**design)
    expected = dense(panel, estimator, **options)
    own = fitted(panel, estimator=estimator, errors="jackknife", **options)
    assert_jackknife(own, expected)
    np.testing.assert_array_equal(own.covariance, own._record.small_sample.covariance)
    assert own.df == approx(min(welch(one) for one in expected.shares))
    assert_jackknife(fitted(panel, estimator=estimator, **options), expected)


@pytest.mark.parametrize(
    "options", [{}, {"engine": "lazy"}, {"memory_limit": 5000}, {"block_rows": 40}]
)
@pytest.mark.parametrize("clustered", [False, True])
def test_the_jackknife_on_every_path(options, clustered):
    panel = random_panel(36, holes=0.05)
    panel = panel if clustered else replace(panel, cluster=None)
    assert_jackknife(fitted(panel, **options), dense(panel))


def test_rows_of_cross_sections_are_their_own_clusters():
    panel = replace(random_panel(24, covariates=0), cluster=None)
    assert_jackknife(fitted(panel, cross_sections=True), dense(panel, cross_sections=True))


def test_with_one_cohort_it_is_the_leave_one_out_jackknife():
    panel = random_panel(covariates=0, dates=(2,))

    def estimate(kept):
        means = [
            np.average(panel.y[kept & side], axis=0, weights=panel.w[kept & side])
            for side in (panel.cohort == 2, panel.cohort > 2)
        ]
        return means[0] - means[1] - (means[0] - means[1])[1]

    changes = np.array([estimate(panel.cluster != one) for one in range(12)]) - estimate(True)
    study = fitted(panel, errors="jackknife")
    np.testing.assert_allclose(study.covariance, changes.T @ changes, atol=1e-12)


@pytest.mark.parametrize("cluster", [None, "id"])
def test_with_many_covariates_it_leaves_each_unit_out_of_the_regression(engine, cluster):
    panel = replace(random_panel(40, covariates=10, dates=(2,)), cluster=None)
    terms = np.column_stack([panel.cohort == 2, np.ones(40), panel.x]) * np.sqrt(panel.w)[:, None]
    z = (panel.y - panel.y[:, 1:2]) * np.sqrt(panel.w)[:, None]

    def estimate(kept):
        return np.linalg.lstsq(terms[kept], z[kept], rcond=None)[0][0]

    changes = np.array([estimate(np.arange(40) != one) for one in range(40)]) - estimate(slice(40))
    rows, options = panel.long()
    study = fit(rows, **options | {"cluster": cluster}, errors="jackknife", engine=engine)
    np.testing.assert_allclose(study.covariance, changes.T @ changes, atol=1e-10)


def test_degrees_of_freedom_in_closed_form():
    panel = clean_panel(50, starts=(2004, *[0] * 9))
    welchs = (1 / 5 + 1 / 45) ** 2 / (1 / 5**2 / 4 + 1 / 45**2 / 44)
    assert fit(panel, errors="jackknife").df == approx(welchs)
    both_sides = panel.with_columns(state=(pl.col("id") - 1) // 10)
    assert fit(both_sides, errors="jackknife", cluster="state").df == approx(4)


@pytest.mark.parametrize("errors", ["sandwich", "jackknife"])
@pytest.mark.parametrize("cross_sections", [False, True])
def test_the_overall_effect_counts_the_noise_of_its_weights(errors, cross_sections):
    panel = random_panel(holes=0.05)
    expected = dense(panel, cross_sections=cross_sections)
    sums, masses = expected.sums[-3:], expected.masses[-3:]
    total, effect = masses[:, 0].real.sum(), (sums.sum() / masses.sum()).real
    scores = (sums - effect * masses).imag / by_weights.STEP / total
    if errors == "jackknife":
        variance = ((scores / (1 - expected.shares[-3:].max(axis=1))).sum(axis=0) ** 2).sum()
    else:
        variance = 12 / 11 * (scores.sum(axis=0) ** 2).sum()
    overall = fitted(panel, cross_sections, errors=errors).overall_effect()
    assert (overall.estimate, overall.std_error**2) == approx((effect, variance))


@pytest.mark.parametrize("dates", [(2,), (2, 3)])
@pytest.mark.parametrize("cross_sections", [False, True])
def test_pooled_errors_lend_the_controls_noise_to_the_treated(dates, cross_sections):
    panel = random_panel(covariates=0, dates=dates)
    study = fitted(panel, cross_sections, errors="pooled").between(-2, 1)
    mass = np.bincount(panel.cluster, panel.w)
    means = np.array([np.bincount(panel.cluster, panel.w * y) for y in panel.y.T]) / mass
    starts = panel.cohort[:12]
    control, treated = starts == np.inf, mass * (starts < np.inf) / mass[starts < np.inf].sum()
    b, scores, lent = mass[control] / mass[control].sum(), 0, 0
    for g in dates:
        z = (means[g - 2 : g + 2] - means[g - 1])[:, control]
        residuals = z - (z @ b)[:, None]
        scores += treated[starts == g].sum() * residuals * b
        lent += residuals @ residuals.T / 5 * (treated[starts == g] ** 2).sum()
    np.testing.assert_allclose(study.covariance, 6 / 5 * scores @ scores.T + lent, atol=1e-12)
    assert study.df == 5 and "pooled_errors" in {notice.code for notice in study.notices}


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_pooled_errors_with_covariates(estimator):
    panel = replace(random_panel(48, dates=(2,)), cluster=None)
    expected, control = dense(panel, estimator), panel.cohort == np.inf
    z = np.delete(panel.y - panel.y[:, 1:2], 1, axis=1)
    x, root = np.column_stack([np.ones(48), panel.x, ~control]), np.sqrt(panel.w)[:, None]
    if estimator != "ipw":
        rows = slice(None) if estimator == "fwl" else control
        z = z - x @ np.linalg.lstsq((x * root)[rows], (z * root)[rows], rcond=None)[0]
    if estimator in ("ipw", "doubly_robust"):
        odds = cell_effects.logit_odds(panel.w[None], x[:, :2], ~control)[0]
        z = z - np.average(z[control], axis=0, weights=(panel.w * odds)[control])
    scores, shares = expected.scores[:, control], expected.shares[:, 0]
    covariance = (24 * scores @ scores.T + z[control].T @ z[control] * (shares @ shares.T)) / 23
    study = fitted(panel, estimator=estimator, errors="pooled")
    found = np.delete(np.delete(study.covariance, 1, 0), 1, 1)
    np.testing.assert_allclose(found, covariance, atol=1e-8)


def test_pooled_errors_refuse_clusters_on_both_sides():
    with pytest.raises(fd.FdidError, match=r"wholly treated or wholly control.*'jackknife'"):
        fitted(random_panel(mixed=True), errors="pooled")


def test_notices_go_by_the_effective_number_of_clusters():
    panel = clean_panel(60, starts=(0, 2004))
    assert fit(panel).notices == ()
    heavy = panel.with_columns(w=pl.when(pl.col("id").is_in([1, 3])).then(14).otherwise(1))
    (notice,) = fit(heavy, weights="w").notices
    assert (
        notice.code == "few_clusters" and f"effective {56**2 / (2 * 196 + 28):.1f}" in notice.text
    )


def test_pooled_errors_of_a_triple_difference_are_those_of_each_states_gap(engine):
    person = pl.col("id") - 1
    rows = clean_panel(96).with_columns(state=person // 8, eligible=person % 2)
    rows = rows.with_columns(start=2004 * (pl.col("state") < 2))
    gap = (pl.col("y") * (2 * pl.col("eligible") - 1)).sum() / 4
    gaps = rows.group_by("state", "year", "start").agg(y=gap)
    study = fit(rows, eligible="eligible", cluster="state", errors="pooled", engine=engine)
    assert_same(study, fit(gaps, unit="state", errors="pooled"))
