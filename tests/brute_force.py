"""The estimator by dense least squares, one cell at a time. It shares no code with the library."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import polars as pl


@dataclass
class Wide:
    """A panel as arrays. Periods count from 0, and `cohort` is inf for the never treated."""

    y: np.ndarray
    cohort: np.ndarray
    x: np.ndarray
    w: np.ndarray | None = None
    cluster: np.ndarray | None = None
    dose: np.ndarray | None = None
    eligible: np.ndarray | None = None
    # These three are by unit and period, like y. `amount` is a treatment that switches.
    stratum: np.ndarray | None = None
    at_risk: np.ndarray | None = None
    amount: np.ndarray | None = None

    @classmethod
    def of(cls, panel, covariates=(), weights=None, cluster=None):
        """From a panel with the columns of `panels.clean_panel`."""
        years = np.unique(panel["year"])
        facts = panel.unique("id").sort("id")
        y = np.full((facts.height, len(years)), np.nan)
        y[np.searchsorted(facts["id"], panel["id"]), np.searchsorted(years, panel["year"])] = panel[
            "y"
        ]
        cohort = np.where(facts["start"] == 0, np.inf, np.searchsorted(years, facts["start"]))
        x = np.array([facts[name] for name in covariates], dtype=float).reshape(-1, len(y)).T
        return cls(y, cohort, x, *(name and facts[name].to_numpy() for name in (weights, cluster)))

    def long(self):
        """The rows, and the arguments that describe them."""
        units, periods = self.y.shape
        facts = {f"x{place}": values for place, values in enumerate(self.x.T)}
        options = {"covariates": list(facts)}
        by_period = {"y": self.y}
        if self.amount is not None:
            by_period["amount"], options["switching"] = self.amount, "amount"
        elif self.dose is None:
            facts["start"], options["first_treated"] = self.cohort + 2001, "start"
        else:
            facts["dose"] = self.dose
            options |= {"group": "dose", "start": int(self.cohort.min()) + 2001}
        if self.w is not None:
            facts["w"], options["weights"] = self.w, "w"
        if self.cluster is not None:
            facts["county"], options["cluster"] = self.cluster, "county"
        if self.eligible is not None:
            facts["eligible"], options["eligible"] = self.eligible, "eligible"
        if self.stratum is not None:
            by_period["stratum"], options["strata"] = self.stratum, "stratum"
        if self.at_risk is not None:
            by_period["at_risk"], options["at_risk"] = self.at_risk, "at_risk"
        facts["id"] = np.arange(units)
        rows = pl.DataFrame({name: np.repeat(one, periods) for name, one in facts.items()})
        years = np.tile(np.arange(periods) + 2001, units)
        columns = {name: values.ravel() for name, values in by_period.items()}
        return rows.with_columns(year=years, **columns).drop_nans("y"), options


def _cell(panel, weight, g, e, controls, last):
    if controls == "not_yet":
        is_control = panel.cohort > max(g + e, g - 1)
    else:
        is_control = panel.cohort == (last if controls == "last" else np.inf)
    z = panel.y[:, g + e] - panel.y[:, g - 1]
    treated = (panel.cohort == g) & ~np.isnan(z)
    rows = treated | (is_control & ~np.isnan(z))
    d = treated * (1.0 if panel.dose is None else panel.dose)
    if not treated.any() or np.ptp(d[rows]) == 0:
        return None
    terms = np.column_stack([d, panel.x, np.ones(len(z))])[rows]
    influence = np.linalg.pinv(terms * np.sqrt(weight[rows, None])) * np.sqrt(weight[rows])
    theta = influence @ z[rows]
    scores = np.zeros((terms.shape[1] - 1, len(z)))
    scores[:, rows] = (influence * (z[rows] - terms @ theta))[:-1]
    return SimpleNamespace(beta=theta[:-1], scores=scores, rows=rows, weight=weight * treated)


def in_window(cells, window):
    def times(g):
        return {e for cohort, e in cells if cohort == g}

    cohorts = {g for g, _ in cells}
    if window == "all":
        return cells
    if window == "common":
        cohorts = {g for g in cohorts if max(times(g)) >= 0}
        wanted = set.intersection(*map(times, cohorts))
    else:
        wanted = {e for _, e in cells if window[0] <= e <= window[1]}
        cohorts = {g for g in cohorts if wanted <= times(g)}
    return {(g, e): cell for (g, e), cell in cells.items() if g in cohorts and e in wanted}


def _pooled(panel, cells, times):
    targets, units = next(iter(cells.values())).scores.shape
    estimate, scores = np.zeros((targets, len(times))), np.zeros((targets, len(times), units))
    shares = {}
    for place, e in enumerate(times):
        own = {g: cell for (g, time), cell in cells.items() if time == e}
        total = sum(cell.weight.sum() for cell in own.values())
        shares |= {(g, e): cell.weight.sum() / total for g, cell in own.items()}
        estimate[:, place] = sum(shares[g, e] * cell.beta for g, cell in own.items())
        for g, cell in own.items():
            pull = np.outer(cell.beta - estimate[:, place], cell.weight / total)
            scores[:, place] += shares[g, e] * cell.scores + pull
    used = np.any([cell.rows for cell in cells.values()], axis=0)
    count, factor = used.sum(), 1
    if panel.cluster is not None:
        labels = np.unique(panel.cluster[used])
        scores = scores @ (panel.cluster[:, None] == labels)
        count, factor = len(labels), len(labels) / (len(labels) - 1)
    covariances = factor * scores @ scores.transpose(0, 2, 1)
    return SimpleNamespace(
        event_time=np.array(times),
        estimate=estimate[0],
        covariance=covariances[0],
        paths=estimate[1:],
        path_errors=np.sqrt(np.diagonal(covariances[1:], axis1=1, axis2=2)),
        df=count - 1,
        n_units=used.sum(),
        shares=shares,
    )


def estimate(panel, controls="never", window="common", cohort_covariance="shared", balance=None):
    if balance == "drop":
        complete = ~np.isnan(panel.y).any(axis=1)
        panel = Wide(*(None if one is None else one[complete] for one in vars(panel).values()))
    weight = np.ones(len(panel.y)) if panel.w is None else panel.w
    cohorts = sorted({int(g) for g in panel.cohort if g < np.inf})
    end = cohorts.pop() if controls == "last" else panel.y.shape[1]
    cells = {
        (g, e): _cell(panel, weight, g, e, controls, end)
        for g in cohorts
        for e in range(-g, end - g)
        if e != -1
    }
    cells = in_window({key: cell for key, cell in cells.items() if cell}, window)
    times = sorted({-1, *(e for _, e in cells)})
    study = _pooled(panel, cells, times)
    study.cohorts = {}
    independent = np.zeros_like(study.covariance)
    for g in sorted({g for g, _ in cells}):
        own = {key: cell for key, cell in cells.items() if key[0] == g}
        study.cohorts[g] = _pooled(panel, own, sorted({-1, *(e for _, e in own)}))
        share = np.array([study.shares.get((g, e), 0) for e in times])
        independent += np.outer(share, share) * _pooled(panel, own, times).covariance
    if cohort_covariance == "independent":
        study.covariance = independent
    return study
