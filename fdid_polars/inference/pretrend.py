"""The classical joint test that all estimates before the reference are zero."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from fdid_polars.base import number_words
from fdid_polars.base.errors import DesignError
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument, counted
from fdid_polars.inference import few_clusters
from fdid_polars.inference.curve import Curve

_FEW_FOR_EACH_PERIOD = 5


@dataclass(frozen=True, repr=False)
class PretrendTest:
    """A Wald test. Passing it validates nothing: noisy estimates pass it whatever the trend.

    Attributes
    ----------
    statistic : float
        Wald's statistic.
    df : int
        The rank of the covariance of the estimates tested.
    denominator_df : float or None
        Of the F distribution behind the p-value; None if that is a chi-squared one.
    p_value : float
        For the hypothesis that all estimates before the reference are zero.
    periods : int
        How many of them there are.
    notices : tuple of Notice
        Doubts about the test.
    """

    statistic: float
    df: int
    denominator_df: float | None
    p_value: float
    periods: int
    notices: tuple[Notice, ...]

    def __repr__(self) -> str:
        return (
            f"Pre-trend test: {number_words.p_value(self.p_value)} for no effect in the "
            f"{counted(self.periods, 'period')} before the reference. Passing it validates "
            "nothing: noisy estimates pass it too."
        )


def pretrend_test(curve: Curve) -> PretrendTest:
    """W = beta' V^- beta, and Hotelling's W (df - q + 1) / (q df) ~ F(q, df - q + 1) at rank q."""
    errors = np.sqrt(np.diag(curve.covariance))
    tested = (curve.times < curve.reference) & (errors > 0)
    if not tested.any():
        raise DesignError(
            "No estimate with any variance lies before the reference period, so there is no "
            "pre-trend to test. Add earlier periods, or widen the window."
        )
    df = curve.df_of(curve.contrasts(tested))
    if df == 0:
        notice = few_clusters.no_claim(curve.record, tested, "there is no pre-trend test")
        raise few_clusters.refusal(notice)
    if curve.small and df is not None:
        # Hotelling's test is exact for one covariance. Where one side is the noisier, its df count.
        df = few_clusters.sharpened(curve.small, df, curve.contrasts(tested))[0]
    correlation = curve.covariance[np.ix_(tested, tested)] / np.outer(*[errors[tested]] * 2)
    values, vectors = np.linalg.eigh(correlation)
    # A negative eigenvalue shows how far rounding has moved the others.
    kept = values > min(max(1e-10 * values[-1], -3 * values[0]), values[-1] / 2)
    parts = (curve.record.estimate[tested] / errors[tested]) @ vectors[:, kept]
    statistic, rank = float((parts**2 / values[kept]).sum()), int(kept.sum())
    if df is None:
        denominator, p_value = None, scipy.special.chdtrc(rank, statistic)
    else:
        denominator = max(df - rank + 1.0, 1.0)
        p_value = scipy.special.fdtrc(rank, denominator, statistic * denominator / (rank * df))
    periods = int((curve.times < curve.reference).sum())
    notices = _notices(curve, rank, periods)
    return PretrendTest(statistic, rank, denominator, float(p_value), periods, notices)


def _notices(curve: Curve, rank: int, periods: int) -> tuple[Notice, ...]:
    notices = few_clusters.uncorrected_notices(curve.record)
    if rank < periods:
        text = (
            f"The covariance of the {periods} estimates before treatment has rank {rank}, so the "
            "test looks at that many combinations of them and misses any other pre-trend."
        )
        notices.append(Notice("singular_covariance", text))
    if curve.small is None and curve.strict.small is not None:
        df = curve.strict.df_of(curve.contrasts(curve.times < curve.reference)) or 0.0
        if df < _FEW_FOR_EACH_PERIOD * rank:
            text = (
                "Few clusters inform the estimates before treatment, so this test rejects too "
                f"often. {argument('errors', 'jackknife')} allows for that."
            )
            notices.append(Notice("few_clusters", text))
    return tuple(notices)
