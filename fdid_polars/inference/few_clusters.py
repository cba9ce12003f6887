"""What few clusters leave of a study: degrees of freedom, and the event times fit to test."""

from __future__ import annotations

import numpy as np

from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.base.cluster_notices import FEW_CLUSTERS, ONE_CLUSTER, listed_times
from fdid_polars.base.errors import DesignError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument, either
from fdid_polars.base.record import Record, SmallSample

WIDEST = 100.0
"""A band of more standard errors than this is as good as infinite."""
_THIN_DF = 4.0
_SMALL_DF = 30


def requested(record: Record) -> SmallSample | None:
    """The small-sample errors, if the study's own covariance is of that kind."""
    return None if record.settings.get("errors", "sandwich") == "sandwich" else record.small_sample


def one_cluster(small: SmallSample) -> Mask:
    """Event times where a side is a single cluster, whose noise nothing estimates."""
    sides = [small.controls] if small.kind == "pooled" else [small.treated, small.controls]
    return np.asarray(np.any([(side > 0) & (side < ONE_CLUSTER) for side in sides], axis=0))


def involved(weights: Floats) -> Mask:
    """The event times that enter any of these combinations of the estimates."""
    return np.asarray(weights.reshape(-1, weights.shape[-1]).any(axis=0))


def effective_df(small: SmallSample, weights: Floats) -> float:
    """The smallest df among the combinations ``weights @ estimate``; 0 if one has no error."""
    if not len(parts := _noise_parts(small, weights)):
        return float(np.nanmin(small.df))
    return 0.0 if (parts @ one_cluster(small) > 0.5).any() else _least_df(parts, small.df)


def effective_counts(small: SmallSample, weights: Floats) -> tuple[float, float]:
    """At least so many treated and control clusters inform one combination of the estimates.

    1 / sqrt(n) is the norm of the clusters' shares, so it is at most the mean over event times.
    """
    inside = weights != 0
    sides = np.array([small.treated[inside], small.controls[inside]])
    if effective_df(small, weights) == 0 or not len(parts := _noise_parts(small, weights)):
        treated, controls = sides.min(axis=1)
    else:
        norms = np.where(sides > 0, sides, np.inf) ** -0.5 @ parts[0, inside]
        treated, controls = np.where(norms > 0, norms, np.inf) ** -2.0
    return float(treated), float(controls)


def one_sided_df(small: SmallSample, df: float, weights: Floats) -> float:
    """At most those of the smaller side alone (Hsu 1938).

    Skewed noise makes one tail of Welch's statistic heavy, and a one-sided test has no other tail
    to make up for it.
    """
    if small.kind != "jackknife" or not len(parts := _noise_parts(small, weights)):
        return df
    sides = np.array([small.treated, small.controls])
    smaller = np.where(sides > 0, sides - 1, small.df).min(axis=0)
    return min(df, _least_df(parts, smaller))


def sharpened(small: SmallSample, df: float, weights: Floats) -> tuple[float, float]:
    """For a sup band: its df, and the factor by which the jackknife overstates an error.

    A mean of n clusters has its variance overstated by n / (n - 1). Taking that out leaves no
    slack for one side being the noisier, so df is at most Welch's at the observed split of the
    variance. The split is averaged over event times, as a part, so no period's scale counts.
    """
    counts = np.array([small.treated, small.controls])
    known = (counts > 0).all(axis=0) & (np.diag(small.covariance) > 0)
    parts = _noise_parts(small, weights * known)[:, known]
    if small.kind != "jackknife" or not len(parts):
        return df, 1.0
    counts, split = counts[:, known], (parts @ small.treated_part[known]).mean()
    own_df = np.maximum(counts - 1, 1)
    observed = 1 / (split**2 / own_df[0] + (1 - split) ** 2 / own_df[1])
    excess = (1 / counts / own_df).sum(axis=0) / (1 / counts).sum(axis=0)
    return min(df, _least_df(parts, observed)), float(np.sqrt(1 + (parts @ excess).min()))


def _noise_parts(small: SmallSample, weights: Floats) -> Floats:
    """For each combination with any noise, the part that each event time brings, by design."""
    sides = np.array([small.treated, small.controls])
    noise = np.sqrt(np.divide(1, sides, out=np.zeros_like(sides), where=sides > 0).sum(axis=0))
    parts = np.abs(weights).reshape(-1, len(noise)) * noise
    parts = parts[parts.any(axis=1)]
    return np.asarray(parts / parts.sum(axis=1, keepdims=True))


def _least_df(parts: Floats, df: Floats) -> float:
    """1 / sqrt(df + 1) acts as a norm of the clusters' shares in a variance.

    By the triangle inequality, a combination's is at most the mean over its event times.
    """
    norm = parts @ (np.nan_to_num(df) + 1) ** -0.5
    return max(float(norm.max()) ** -2 - 1, 1.0)


def testable(small: SmallSample, among: Mask) -> Mask:
    """The longest run of these event times without a thin one; all of them if all are thin.

    A band takes the smallest df in its range, so one event time that two clusters inform would
    cost the test at all the others. The choice rests on the design, never on the outcomes.
    """
    df = np.where(one_cluster(small), 0, np.nan_to_num(small.df))
    usable = among & (df >= min(_THIN_DF, df[among].max() / 2))
    runs = np.flatnonzero(np.diff([False, *usable, False])).reshape(-1, 2)
    first, past = runs[np.diff(runs).argmax()]
    return np.isin(np.arange(len(among)), range(first, past))


def thin_notices(record: Record, among: Mask, tested: Mask) -> list[Notice]:
    if not (left_out := record.event_time[among & ~tested]).size:
        return []
    first, last = record.event_time[tested][[0, -1]]
    text = (
        f"Too few clusters inform event time {listed_times(left_out)}, so effects are tested with "
        f"few-cluster errors from {first:g} to {last:g} only."
    )
    return [Notice("thin_event_times", text)]


def no_claim(record: Record, involved: Mask, consequence: str) -> Notice:
    """Why the event times involved give no finite interval, and what would."""
    small, pooled = record.small_sample, argument("errors", "pooled")
    if small is None:  # The few clusters are those of the study that a band was trained on.
        text = f"The reference band was trained on too few clusters, so {consequence}."
        return Notice("no_finite_band", f"{text} Fit that study with {pooled}, or use another.")
    fixes = []
    if kept := _range_without_thin(record, small, involved):
        crop = either("study.between({:g}, {:g})", "--between {:g} {:g}").format(*kept, *kept)
        fixes.append(f"{crop} leaves the thinnest event times out.")
    if small.kind != "pooled" and (small.controls > small.treated).any():
        fixes.append(
            f"{pooled} gives a test, if you assume that treated clusters are as noisy as controls."
        )
    fix = " ".join(fixes) or "More clusters are needed."
    if (single := one_cluster(small) & involved).any():
        side = "treated" if small.treated[single][0] < small.controls[single][0] else "control"
        text = (
            f"At event time {listed_times(record.event_time[single])} there is in effect one "
            f"{side} cluster, whose noise cannot be estimated, so {consequence}. {fix}"
        )
        return Notice("one_cluster", text)
    df = np.nanmin(small.df[involved]) if np.isfinite(small.df[involved]).any() else 1.0
    text = (
        f"So few clusters matter ({df:.1f} effective degrees of freedom) that no finite band holds "
        f"its level, so {consequence}. {fix}"
    )
    return Notice("no_finite_band", text)


def refusal(notice: Notice) -> DesignError:
    return DesignError(either(notice.text, notice._command_text))


def uncorrected_notices(record: Record) -> list[Notice]:
    """For imported estimates and old files, which lack what the correction needs."""
    if record.small_sample is not None or "errors" in record.settings:
        return []
    treated = sum(max(cohort.treated) for cohort in record.cohorts)
    if 0 < treated < FEW_CLUSTERS:
        reason = f"Only {treated} of its units {'is' if treated == 1 else 'are'} treated"
    elif record.df is not None and record.df < _SMALL_DF:
        reason = f"It has only {record.df:g} degrees of freedom"
    elif record.n_clusters and treated * record.n_clusters < FEW_CLUSTERS * (record.n_units or 0):
        reason = "Its treated units may lie in fewer than ten clusters"
    else:
        return []
    text = (
        "This study was imported, or saved by an earlier release, so nothing here allows for few "
        f"clusters. {reason}: tests may reject a true null too often. Fit the panel with "
        f"{either('event_study', 'fdid fit')} for errors that allow for this."
    )
    return [Notice("few_clusters_uncorrected", text)]


def _range_without_thin(
    record: Record, small: SmallSample, involved: Mask
) -> tuple[float, float] | None:
    """A range around treatment that leaves out some thin event time of those involved."""
    times = record.event_time
    place = int(np.searchsorted(times, record.reference))
    df = np.where(one_cluster(small), 0, small.df)
    thin = df < max(min(_THIN_DF, np.nanmax(df) / 2), 1)
    first = np.flatnonzero(thin[:place]).max(initial=-1) + 1
    past = place + np.flatnonzero(thin[place:]).min(initial=len(times) - place)
    return (times[first], times[past - 1]) if (thin & involved).any() and past > place + 1 else None
