"""The relevance and equivalence tests, as published and in their strict form."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.base.notices import Notice
from fdid_polars.base.number_words import event_times, p_value
from fdid_polars.inference import few_clusters, reference
from fdid_polars.inference.bands import inf_critical, sup_critical
from fdid_polars.inference.curve import Centres, Curve, Method
from fdid_polars.inference.distributions import Distribution, Student
from fdid_polars.inference.reference import ReferenceBand, Shape
from fdid_polars.inference.splines import Measure, Segment

BELOW, ABOVE = -1, 1
SIGNS = {ABOVE: "positive", BELOW: "negative"}

_COSTLY = 1.25
"""The strict test drops the spline if its critical value is this many times that of the knots."""
_PLENTY_DF = 50
_KAC_RICE = Method("kac-rice", 0, 0)

_NO_POST_VARIANCE = Notice(
    "no_post_variance", "No estimate after treatment has any variance, so no effect can be tested."
)
_EVENT_TIMES_ONLY = Notice(
    "event_times_only",
    "With so few degrees of freedom, a band over the whole spline would be much wider, so the "
    "strict verdict tests the event times alone.",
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


@dataclass(frozen=True, repr=False)
class Span:
    """Event times where the effect is significantly outside the reference band.

    Attributes
    ----------
    start, end : float
        Its ends. On the spline they may lie between two event times.
    sign : int
        +1 above the band, and -1 below it.
    """

    start: float
    end: float
    sign: int

    def __repr__(self) -> str:
        return f"{SIGNS[self.sign]} effect {event_times(self.start, self.end)}"


@dataclass(frozen=True, repr=False)
class Verdict:
    """The outcome of both tests. None marks what there was nothing to compute from.

    Attributes
    ----------
    validated : bool or None
        Whether the earlier periods show that the bias stayed inside the band. A drift band is
        made so that they do from ``times=1`` on; it has no equivalence p-value.
    spans : tuple of Span
        Where the effect is significant.
    critical_value : float or None
        Of the sup band, after treatment; None where too few clusters leave no finite band.
    validation_critical_value : float or None
        Of the equivalence test.
    relevance_p_value, equivalence_p_value : float or None
        Of the test for an effect, and of the test of the band.
    smallest_margins : (float, float) or None
        The band validates when its lower and upper margins both exceed these. They describe the
        earlier periods: a band chosen to fit them says nothing about the later ones.
    largest_margin : float or None
        A span remains while equal margins, or a drift band's ``times``, stay below this.
    """

    validated: bool | None
    spans: tuple[Span, ...]
    critical_value: float | None
    validation_critical_value: float | None
    relevance_p_value: float | None
    equivalence_p_value: float | None
    smallest_margins: tuple[float, float] | None
    largest_margin: float | None

    @property
    def significant(self) -> bool:
        """Whether there is any span."""
        return bool(self.spans)

    def __repr__(self) -> str:
        text = "No claim about the effect"
        if self.relevance_p_value is not None:
            found = ", and ".join(map(repr, self.spans))
            text = f"Significant {found}" if found else "No significant effect"
            text += f" ({p_value(self.relevance_p_value)})"
        if self.equivalence_p_value is not None:
            outcome = "validated" if self.validated else "not validated"
            text += f"; reference band {outcome} ({p_value(self.equivalence_p_value)})"
        return f"{text}."


@dataclass(frozen=True, eq=False)
class BandTest:
    """A confidence band against a reference band, on one side of treatment.

    Relevance asks whether the confidence band's near edge clears the reference band; equivalence
    whether its far edge does not. So one serves both, with a negative ``reach`` for the latter.
    """

    segment: Segment
    distribution: Distribution
    reach: float
    needs_a_knot: bool = False
    """Whether a span counts only if it holds an event time.

    A bound on the bias's steps says nothing of the spline between them, which overshoots at a kink.
    """

    def gap(self, shape: Shape, sign: int) -> Measure:
        """By how much the edge lies beyond the reference band's envelope, on that side."""

        def measure(times: Floats, values: Floats, errors: Floats) -> Floats:
            return np.asarray(
                (_beyond(shape, sign, times, values) - self.reach * errors).min(axis=1)
            )

        return measure

    def gap_in_margins(self, shape: Shape, sign: int) -> Measure:
        """By how much the margin on that side must grow to close the gap."""
        gap = self.gap(shape, sign)

        def measure(times: Floats, values: Floats, errors: Floats) -> Floats:
            unit = shape.unit(times)
            return gap(times, values, errors) / np.where(unit > 0, unit, 1.0)

        return measure

    def peak(self, measure: Measure) -> tuple[float, float]:
        """Where the measure is largest among the times that decide, and its value."""
        if not self.needs_a_knot:
            return self.segment.peak(measure)
        heights = self.segment.evaluate(measure, self.segment.knots)
        return float(self.segment.knots[heights.argmax()]), float(heights.max())

    def widest_gap(self, shape: Shape, sign: int) -> float:
        return self.peak(self.gap_in_margins(shape, sign))[1]

    def statistic(self, shape: Shape) -> float:
        """The largest distance beyond the reference band, in standard errors."""

        def measure(times: Floats, values: Floats, errors: Floats) -> Floats:
            sides = [_beyond(shape, sign, times, values) / errors for sign in (BELOW, ABOVE)]
            return np.asarray(np.min(sides, axis=2).max(axis=0))

        return self.peak(measure)[1]

    def spans(self, shape: Shape, sign: int) -> list[Span]:
        segment, measure = self.segment, self.gap(shape, sign)
        top, height = self.peak(measure)
        if height <= 0:
            return []
        times = np.union1d(segment.grid[0], [top])
        outside = np.concatenate([[False], segment.evaluate(measure, times) > 0, [False]])

        def end(inner: int, outer: int) -> float:
            if not (segment.smooth and 0 <= outer < len(times)):
                return float(times[inner])
            return scipy.optimize.brentq(
                lambda time: segment.evaluate(measure, np.array([time]))[0],
                times[inner],
                times[outer],
            )

        runs = np.flatnonzero(np.diff(outside)).reshape(-1, 2).tolist()
        if self.needs_a_knot:
            runs = [run for run in runs if np.isin(times[slice(*run)], segment.knots).any()]
        return [Span(end(first, first - 1), end(past - 1, past), sign) for first, past in runs]


def _beyond(shape: Shape, sign: int, times: Floats, values: Floats) -> Floats:
    low, high = shape.offsets(times)
    return values - high if sign == ABOVE else low - values


@dataclass(frozen=True, eq=False)
class VerdictTests:
    """Both tests of one verdict, ready for the same band with any margins."""

    shape: Shape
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
        shape = self.shape.resized(band)
        spans = [span for sign in signs for span in self.relevance.spans(shape, sign)]
        return tuple(sorted(spans, key=lambda span: span.start))

    def validates(self, band: ReferenceBand) -> bool | None:
        shape = self.shape.resized(band)
        if shape.is_self_sized:
            return None if shape.unbounded else min(shape.margins or (0,)) >= 1
        if self.equivalence is None:
            return None
        return all(self.equivalence.widest_gap(shape, sign) < 0 for sign in (BELOW, ABOVE))

    def verdict(self, band: ReferenceBand) -> Verdict:
        shape = self.shape.resized(band)
        relevance_p = equivalence_p = critical = None
        if self.can_test:
            statistic = self.relevance.statistic(shape)
            relevance_p = min(2 * self.relevance.distribution.tail(statistic), 1.0)
        if (test := self.equivalence) is not None:
            room = -test.statistic(shape)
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
        low, high = self.shape.edges(times)
        from_low = low - test.segment.evaluate(test.gap(self.shape, BELOW), times)
        from_high = high + test.segment.evaluate(test.gap(self.shape, ABOVE), times)
        uncovered = ~self.covers(test, times)
        from_low[uncovered] = from_high[uncovered] = np.nan
        return (from_high, from_low) if test is self.relevance else (from_low, from_high)

    @cached_property
    def _limits(self) -> tuple[tuple[float, float] | None, float | None]:
        bare = self.shape.resized(self.shape.band._with_margins(0, 0))
        smallest = (1.0, 1.0) if bare.is_self_sized and not bare.unbounded else None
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
    shape = band._on(curve, alpha)
    centres = shape.centres
    noisy = centres if strict and shape.is_estimated else None
    # With errors="jackknife" or "pooled" both verdicts meet the same limits, and say so once.
    subject = (
        "neither verdict can"
        if few_clusters.requested(curve.record)
        else ("the strict verdict cannot")
    )

    drops_spline = strict and _spline_is_costly(curve, noisy, shape.may_switch)
    tested = curve.on_knots if drops_spline else curve
    after = tested.segment(curve.tested, None, centres, strict)
    distribution = tested.sup_distribution(sup, noisy, shape.may_switch)
    few = curve.small is not None or (strict and centres.outside_df is not None)
    value = None if shape.unbounded else sup_critical(distribution, alpha, few)
    relevance = BandTest(after, distribution or Student(None), value or 0.0, shape.is_self_sized)
    if shape.unbounded:
        notices.append(shape.unbounded)
    elif value is None:
        involved = few_clusters.involved(curve.contrasts(curve.tested, noisy))
        notices.append(
            few_clusters.no_claim(curve.record, involved, f"{subject} test for an effect")
        )
    elif not after.varies:
        notices.append(_NO_POST_VARIANCE)
    else:
        notices += few_clusters.thin_notices(curve.record, curve.is_post, curve.tested)
        notices += [_EVENT_TIMES_ONLY] * drops_spline

    equivalence = None
    if band.kind != "none" and not shape.is_self_sized:
        end = shape.end
        equivalence, more = _equivalence(curve, centres, end, alpha, None if strict else inf)
        if equivalence is None and not more:
            consequence = f"{subject} validate the reference band"
            more = (few_clusters.no_claim(curve.record, curve.times <= end, consequence),)
        notices += more
    return VerdictTests(shape, relevance, equivalence, tuple(notices), value is not None)


def _spline_is_costly(curve: Curve, centres: Centres | None, may_switch: bool) -> bool:
    """With few df, the times between the knots add much to the critical value, and no data.

    The choice rests on the covariance alone. It is made at one level, so that a p-value stays the
    smallest level at which the test rejects.
    """
    df = curve.df_of(curve.contrasts(curve.tested, centres), centres)
    if not curve.smooth or df is None or df > _PLENTY_DF:
        return False
    over_spline = curve.sup_distribution(_KAC_RICE, centres, may_switch)
    over_knots = curve.on_knots.sup_distribution(_KAC_RICE, centres, may_switch)
    if over_spline is None or over_knots is None:
        return False
    return over_spline.critical(0.025) > _COSTLY * over_knots.critical(0.025)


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
    df = curve.one_sided_df(contrasts, centres)
    if df == 0 or (curve.small and few_clusters.one_cluster(curve.small)[checked].any()):
        return None, ()
    # Intersection-union needs no allowance for many times, but does for the choice of centre.
    student = Student(df, len(centres.coefficients))
    return BandTest(before, student, -student.critical(alpha)), ()
