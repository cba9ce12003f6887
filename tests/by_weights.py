"""Every design as a dense function of the weights. It shares no code with the library.

No formula for a score appears: a score is the derivative of the estimate in the logarithm of one
weight, taken by a complex step. Weights have a row for each step.
"""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np

from tests import cell_effects
from tests.brute_force import in_window
from tests.cell_effects import mean

STEP = 1e-30
# For tests that build other errors from the same cells.


@dataclass
class Options:
    """As for ``event_study``. ``as_of`` gives the weights and covariates at a period."""

    estimator: str = "fwl"
    controls: str = "never"
    reference: int = -1
    cross_sections: bool = False
    as_of: object = None
    window: object = "all"
    control_gap: tuple | None = None
    scale: str = "level"
    trends: str = "additive"
    baseline: str = "first"


@dataclass
class Cell:
    """The first three have a value for each step."""

    effect: np.ndarray
    treated_mean: np.ndarray
    treated_weight: np.ndarray
    observations: np.ndarray
    """By unit and period, whether that outcome enters."""
    treatment_change: np.ndarray | float = 0.0


def estimate(panel, *args, **options):
    """The study of a ``Wide``, or None if it has no effect after treatment."""
    options = Options(*args, **options)
    design = (CrossSections if options.cross_sections else Panel)(panel, options)
    cells = design.cells()
    if not any(e >= 0 for _, e in cells) or design.lacks_window():
        return None
    cells = in_window(cells, options.window)
    if not any(e >= 0 for _, e in cells):
        return None
    study = _average(design, cells)
    study.cohorts = {
        g: _average(design, {(arm, e): cell for (arm, e), cell in cells.items() if arm[0] == g})
        for g in sorted({g for (g, _), _ in cells})
    }
    return study


def _average(design, cells):
    options = design.options
    times = np.array(sorted({options.reference, *(e for _, e in cells)}))
    effects, treated_means, estimates = np.zeros((3, len(times), len(design.steps)), dtype=complex)
    changes = np.zeros(len(times))
    for place in np.flatnonzero(times != options.reference):
        own = [cell for (_, e), cell in cells.items() if e == times[place]]
        total = sum(cell.treated_weight for cell in own)
        beta = sum(cell.treated_weight * cell.effect for cell in own) / total
        level = sum(cell.treated_weight * cell.treated_mean for cell in own) / total
        change = sum(cell.treated_weight * cell.treatment_change for cell in own) / total
        changes[place] = change[0].real
        effects[place], treated_means[place] = beta, level
        estimates[place] = 100 * beta / (level - beta) if options.scale == "percent" else beta
    observations = np.any([cell.observations for cell in cells.values()], axis=0)
    used = design.draws_in(observations)
    scores, count = estimates.imag / STEP, len(np.unique(design.labels[used]))
    is_clustered = design.panel.cluster is not None
    factor = count / (count - 1) if is_clustered else 1
    return SimpleNamespace(
        event_time=times,
        estimate=estimates[:, 0].real,
        covariance=factor * scores @ scores.T,
        df=count - 1,
        treated=treated_means[:, 0].real,
        counterfactual=(treated_means - effects)[:, 0].real,
        treatment_change=None if design.panel.amount is None else changes,
        n_units=used.sum(),
        n_clusters=count if is_clustered else None,
        n_observations=observations.sum(),
    )


def switches(amount):
    """Each unit's first change, its direction, and the periods once it has gone both ways."""
    change = amount - amount[:, :1]
    first = (change != 0).argmax(axis=1)
    direction = np.sign(change[np.arange(len(change)), first])
    has_risen, has_fallen = (np.logical_or.accumulate(one, 1) for one in (change > 0, change < 0))
    return np.where(direction == 0, np.inf, first), direction, has_risen & has_fallen


class Design:
    """Who is compared with whom. ``unit`` is that of each draw: a unit, or else one of its rows."""

    def __init__(self, panel, options, unit):
        direction = np.ones(len(panel.y))
        if panel.amount is not None:
            cohort, direction, ended = switches(panel.amount)
            panel = replace(panel, cohort=cohort, y=np.where(ended, np.nan, panel.y))
        self.panel, self.options, self.unit = panel, options, unit
        self.cohort, self.direction = panel.cohort[unit], direction[unit]
        self.labels = np.arange(len(unit)) if panel.cluster is None else panel.cluster[unit]
        self.steps = 1 + 1j * STEP * (np.unique(self.labels)[:, None] == self.labels)
        self.periods = panel.y.shape[1]
        self.cohorts = sorted({int(g) for g in self.cohort if g < self.periods})
        self.last = self.cohorts.pop() if options.controls == "last" else np.inf

    def lacks_window(self):
        """Whether it reaches past the event times of every cohort."""
        if isinstance(window := self.options.window, str):
            return False
        end = min(self.periods - 1, self.last + self.options.reference)
        return window[0] < -self.cohorts[-1] or window[1] > end - self.cohorts[0]

    def cells(self):
        """By cohort with its direction, and by event time."""
        reference = self.options.reference
        cells = {
            ((g, sign), t - g): self.cell(g, sign, t, g + reference)
            for g in self.cohorts
            for sign in np.unique(self.direction[self.cohort == g])
            for t in range(self.periods)
            if 0 <= g + reference != t
        }
        return {key: cell for key, cell in cells.items() if cell is not None}

    def sides(self, g, sign, t):
        """The treated, and each pool that they are compared with, with the comparison's sign."""
        options, cohort = self.options, self.cohort
        controls = {
            "never": cohort >= self.periods,
            "not_yet": cohort > g,
            "later": (cohort > g) & (cohort < np.inf),
            "last": cohort == self.last,
        }[options.controls] & (cohort + options.reference >= t)
        if options.control_gap is not None:
            shortest, longest = options.control_gap
            controls &= (cohort - g >= shortest) & (cohort - g <= (longest or np.inf))
        treated = (cohort == g) & (self.direction == sign)
        if self.panel.eligible is None:
            return treated, [(controls, 1)]
        eligible = self.panel.eligible[self.unit] == 1
        pools = [(treated & ~eligible, 1), (controls & eligible, 1), (controls & ~eligible, -1)]
        return treated & eligible, pools

    def weights_and_terms(self, base):
        as_of = self.options.as_of
        w, x = (self.panel.w, self.panel.x) if as_of is None else as_of(base)
        terms = np.column_stack([np.ones(len(x)), x])[self.unit]
        return self.steps * (1 if w is None else w[self.unit]), terms


class Panel(Design):
    def __init__(self, panel, options):
        super().__init__(panel, options, np.arange(len(panel.y)))
        self.is_stratified = panel.stratum is not None or panel.amount is not None

    def draws_in(self, observations):
        return observations.any(axis=1)

    def strata(self, base):
        panel, labels = self.panel, [np.zeros(len(self.unit))]
        if panel.stratum is not None:
            first = (~np.isnan(panel.y)).argmax(axis=1)
            read_in = base if self.options.baseline == "reference" else first
            labels.append(panel.stratum[self.unit, read_in])
        if panel.amount is not None:
            labels.append(panel.amount[:, 0])
        return np.unique(labels, axis=1, return_inverse=True)[1].ravel()

    def cell(self, g, sign, t, base):
        now, before, stratum = self.panel.y[:, t], self.panel.y[:, base], self.strata(base)
        enters = ~np.isnan(now - before)
        if self.panel.at_risk is not None:
            enters &= self.panel.at_risk[:, base]
        treated, pools = self.sides(g, sign, t)
        treated = treated & enters
        for pool, _ in pools:
            treated &= np.isin(stratum, stratum[pool & enters])
        if not treated.any():
            return None
        w, x = self.weights_and_terms(base)
        if x.shape[1] == 1:  # With covariates, every control tells about their slopes.
            enters &= np.isin(stratum, stratum[treated])
        effect, observations = 0, np.zeros(self.panel.y.shape, dtype=bool)
        for pool, contrast in pools:
            rows = treated | (pool & enters)
            values = (one[rows] for one in (x, treated, now, before, stratum))
            effect = effect + sign * contrast * self.effect(w[:, rows], *values)
            observations[np.ix_(rows, [t, base])] = True
        weight = w[:, treated]
        cell = Cell(effect, mean(weight, now[treated]), weight.sum(axis=1), observations)
        if (amount := self.panel.amount) is not None:
            cell.treatment_change = sign * mean(weight, (amount[:, t] - amount[:, 0])[treated])
        return cell

    def effect(self, w, x, d, now, before, stratum):
        if self.options.trends == "multiplicative":
            return cell_effects.multiplicative(w, d, now, before, stratum)
        if self.is_stratified:
            return cell_effects.matched(w, x, d, now - before, stratum)
        return cell_effects.panel(self.options.estimator, w, x, d, now - before)


class CrossSections(Design):
    def __init__(self, panel, options):
        unit, self.period = np.nonzero(~np.isnan(panel.y))
        super().__init__(panel, options, unit)
        self.y = panel.y[unit, self.period]

    def draws_in(self, observations):
        return observations[self.unit, self.period]

    def cell(self, g, sign, t, base):
        treated, pools = self.sides(g, sign, t)
        if not all(pool.any() for pool, _ in pools):
            return None
        (w, x), now = self.weights_and_terms(base), self.period == t
        effect, observations = 0, np.zeros(self.panel.y.shape, dtype=bool)
        for pool, contrast in pools:
            rows = (treated | pool) & (now | (self.period == base))
            values = (one[rows] for one in (x, treated, self.y, now))
            effect = effect + contrast * self.effect(w[:, rows], *values)
            observations[self.unit[rows], self.period[rows]] = True
        cohort = treated & (self.period <= self.last + self.options.reference)
        level = mean(w * treated * now, self.y)
        return Cell(effect, level, w[:, cohort].sum(axis=1), observations)

    def effect(self, w, x, d, y, now):
        if self.options.trends == "multiplicative":
            return cell_effects.multiplicative_cross_sections(w, d, y, now)
        return cell_effects.cross_sections(self.options.estimator, w, x, d, y, now)
