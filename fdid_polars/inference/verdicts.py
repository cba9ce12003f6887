"""The relevance and equivalence tests, as published and in their strict form."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.base.notices import Notice
from fdid_polars.inference import few_clusters, reference
from fdid_polars.inference.bands import inf_critical, sup_critical
from fdid_polars.inference.curve import Centres, Curve, Method
from fdid_polars.inference.distributions import Distribution, Student
from fdid_polars.inference.reference import ReferenceBand
from fdid_polars.inference.splines import Measure, Segment

BELOW, ABOVE = -1, 1

_NO_POST_VARIANCE = Notice(
    "no_post_variance", "No estimate after treatment has any variance, so no effect can be tested."
)
_NOTHING_TO_VALIDATE = Notice(
    "nothing_to_validate",
    "No estimate with any variance lies in the validation range, so the reference band cannot be "
    "validated. Add earlier periods, or widen the window.",
)
_CENTRE_FITS_EXACTLY = Notice(
    "centre_fits_exactly",
    "The reference band's centre passes through every estimate in the validation range, so none "
    "is left to validate it strictly. Add earlier periods, or use "
    f"{reference.FIXED_BAND}.",
)


@dataclass(frozen=True)
class Span:
    """Event times where the effect is significantly above (+1) or below (-1) the band."""

    start: float
    end: float
    sign: int


@dataclass(frozen=True)
class Verdict:
    """The outcome of both tests. None marks what there was nothing to compute from."""

    validated: bool | None
    spans: tuple[Span, ...]
    critical_value: float | None
    """Of the sup band, after treatment; None where too few clusters leave no finite band."""
    validation_critical_value: float | None
    relevance_p_value: float | None
    equivalence_p_value: float | None
    smallest_margins: tuple[float, float] | None
    """The band validates when its lower and upper margins both exceed these."""
    largest_margin: float | None
    """A span remains while equal margins stay below this."""

    @property
    def significant(self) -> bool:
        return bool(self.spans)


@dataclass(frozen=True, eq=False)
class BandTest:
    """A confidence band against a reference band, on one side of treatment.

    Relevance asks whether the confidence band's near edge clears the reference band; equivalence
    whether its far edge does not. So one serves both, with a negative ``reach`` for the latter.
    """

    segment: Segment
    distribution: Distribution
    reach: float

    def gap(self, band: ReferenceBand, sign: int) -> Measure:
        """By how much the edge lies beyond the reference band's envelope, on that side."""

        def measure(times: Floats, values: Floats, errors: Floats) -> Floats:
            return np.asarray(
                (_beyond(band, sign, times, values) - self.reach * errors).min(axis=1)
            )

        return measure

    def widest_gap(self, band: ReferenceBand, sign: int) -> float:
        return self.segment.peak(self.gap(band, sign))[1]

    def statistic(self, band: ReferenceBand) -> float:
        """The largest distance beyond the reference band, in standard errors."""

        def measure(times: Floats, values: Floats, errors: Floats) -> Floats:
            sides = [_beyond(band, sign, times, values) / errors for sign in (BELOW, ABOVE)]
            return np.asarray(np.min(sides, axis=2).max(axis=0))

        return self.segment.peak(measure)[1]

    def spans(self, band: ReferenceBand, sign: int) -> list[Span]:
        segment, measure = self.segment, self.gap(band, sign)
        top, height = segment.peak(measure)
        if height <= 0:
            return []
        times = np.union1d(segment.grid[0], [top])
        outside = np.concatenate([[False], segment.evaluate(measure, times) > 0, [False]])

        def end(inner: int, outer: int) -> float:
            if not (segment.smooth and 0 <= outer < len(times)):
                return float(times[inner])
            return optimize.brentq(
                lambda time: segment.evaluate(measure, np.array([time]))[0],
                times[inner],
                times[outer],
            )

        runs = np.flatnonzero(np.diff(outside)).reshape(-1, 2).tolist()
        return [Span(end(first, first - 1), end(past - 1, past), sign) for first, past in runs]


def _beyond(band: ReferenceBand, sign: int, times: Floats, values: Floats) -> Floats:
    low, high = band._shape.offsets(times)
    return values - high if sign == ABOVE else low - values


@dataclass(frozen=True, eq=False)
class VerdictTests:
    """Both tests of one verdict, ready for any margins."""

    band: ReferenceBand
    centres: Centres
    relevance: BandTest
    equivalence: BandTest | None
    notices: tuple[Notice, ...]
    has_sup_band: bool
    """Without one, ``relevance`` holds the bare curve and decides nothing."""

    @property
    def can_test(self) -> bool:
        return self.has_sup_band and self.relevance.segment.varies

    def spans(self, band: ReferenceBand) -> tuple[Span, ...]:
        signs = (BELOW, ABOVE) if self.can_test else ()
        spans = [span for sign in signs for span in self.relevance.spans(band, sign)]
        return tuple(sorted(spans, key=lambda span: span.start))

    def validates(self, band: ReferenceBand) -> bool | None:
        if self.equivalence is None:
            return None
        return all(self.equivalence.widest_gap(band, sign) < 0 for sign in (BELOW, ABOVE))

    def verdict(self, band: ReferenceBand) -> Verdict:
        relevance_p = equivalence_p = critical = None
        if self.can_test:
            relevance_p = min(
                2 * self.relevance.distribution.tail(self.relevance.statistic(band)), 1.0
            )
        if (test := self.equivalence) is not None:
            room = -test.statistic(band)
            equivalence_p, critical = (
                test.distribution.tail(room) if room > 0 else 1.0,
                abs(test.reach),
            )
        return Verdict(
            self.validates(band),
            self.spans(band),
            self.relevance.reach if self.has_sup_band else None,
            critical,
            relevance_p,
            equivalence_p,
            *self._limits,
        )

    def covers(self, test: BandTest, times: Floats) -> Mask:
        """Where the test has a band. Few clusters can shorten the sup band, or leave none."""
        return test.segment.covers(times) & (self.has_sup_band or test is not self.relevance)

    def limits_of_band(self, test: BandTest, times: Floats) -> tuple[Floats, Floats]:
        """The confidence band that the test compares with the reference band; NaN off its range."""
        low, high = reference.edges(self.band, self.centres, times)
        from_low = low - test.segment.evaluate(test.gap(self.band, BELOW), times)
        from_high = high + test.segment.evaluate(test.gap(self.band, ABOVE), times)
        uncovered = ~self.covers(test, times)
        from_low[uncovered] = from_high[uncovered] = np.nan
        return (from_high, from_low) if test is self.relevance else (from_low, from_high)

    @cached_property
    def _limits(self) -> tuple[tuple[float, float] | None, float | None]:
        bare = reference.with_margins(self.band, 0, 0)
        smallest = None
        if (test := self.equivalence) is not None:
            smallest = (
                max(test.widest_gap(bare, BELOW), 0.0),
                max(test.widest_gap(bare, ABOVE), 0.0),
            )
        largest = max(self.relevance.widest_gap(bare, sign) for sign in (BELOW, ABOVE))
        return smallest, largest if largest > 0 and self.can_test else None


def build_tests(
    curve: Curve, band: ReferenceBand, alpha: float, sup: Method, inf: Method, strict: bool
) -> VerdictTests:
    notices = [*curve.notices_on(sup), *curve.notices_on(inf)]
    if strict:
        curve = curve.strict
        notices += few_clusters.uncorrected_notices(curve.record)
    centres = reference.centres_of(band, curve)
    noisy = centres if strict and band._shape.is_estimated else None
    # With errors="jackknife" or "pooled" both verdicts meet the same limits, and say so once.
    subject = (
        "neither verdict can"
        if few_clusters.requested(curve.record)
        else ("the strict verdict cannot")
    )

    after = curve.segment(curve.tested, None, centres, strict)
    distribution = curve.sup_distribution(sup, noisy, band._shape.may_switch)
    few = curve.small is not None or (strict and centres.outside_df is not None)
    value = sup_critical(distribution, alpha, few)
    relevance = BandTest(after, distribution or Student(None), value or 0.0)
    if value is None:
        involved = few_clusters.involved(curve.contrasts(curve.tested, noisy))
        notices.append(
            few_clusters.no_claim(curve.record, involved, f"{subject} test for an effect")
        )
    elif not after.varies:
        notices.append(_NO_POST_VARIANCE)
    else:
        notices += few_clusters.thin_notices(curve.record, curve.is_post, curve.tested)

    equivalence = None
    if band.kind != "none":
        end = reference.validation_end(band, curve)
        equivalence, more = _equivalence(curve, centres, end, alpha, None if strict else inf)
        if equivalence is None and not more:
            consequence = f"{subject} validate the reference band"
            more = (few_clusters.no_claim(curve.record, curve.times <= end, consequence),)
        notices += more
    return VerdictTests(band, centres, relevance, equivalence, tuple(notices), value is not None)


def _equivalence(
    curve: Curve, centres: Centres, end: float, alpha: float, inf: Method | None
) -> tuple[BandTest | None, tuple[Notice, ...]]:
    """The strict test, or with ``inf`` the published one. Too few clusters leave neither part."""
    before = curve.segment(~curve.is_post, end, centres, exact=inf is None)
    if not curve.segment(~curve.is_post, end).varies:
        return None, (_NOTHING_TO_VALIDATE,)
    if inf is not None:
        if (distribution := curve.inf_distribution(inf, end)) is None:
            return None, ()
        value, notices = inf_critical(distribution, alpha)
        return BandTest(before, distribution, -value), notices
    if not before.varies:
        return None, (_CENTRE_FITS_EXACTLY,)
    checked = curve.times <= end
    contrasts = curve.contrasts(checked, centres)
    df = curve.df_of(contrasts, centres)
    if df == 0 or (curve.small and few_clusters.one_cluster(curve.small)[checked].any()):
        return None, ()
    if curve.small and df is not None:
        df = few_clusters.one_sided_df(curve.small, df, contrasts)
    # Intersection-union needs no allowance for many times, but does for the choice of centre.
    student = Student(df, len(centres.coefficients))
    return BandTest(before, student, -student.critical(alpha)), ()
