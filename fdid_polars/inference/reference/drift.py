"""The band that takes its width from the earlier periods, and widens with time.

It is Rambachan and Roth's (2023) bound on relative magnitudes, drawn as a reference band.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, ClassVar, Literal, get_args

import numpy as np

from fdid_polars.base.arrays import Floats, plain_number
from fdid_polars.base.errors import ArgumentError, DesignError, check_choice
from fdid_polars.base.notices import Notice
from fdid_polars.base.number_words import margin
from fdid_polars.base.phrases import argument
from fdid_polars.inference import few_clusters
from fdid_polars.inference.distributions import Student
from fdid_polars.inference.reference.band import ReferenceBand, is_finite
from fdid_polars.inference.reference.registry import register
from fdid_polars.inference.reference.shape import FIXED_BAND, Line, Shape
from fdid_polars.inference.reference.trend import the_trend

Around = Literal["zero", "trend"]
_THE_LARGEST = "the largest that the earlier periods cannot rule out"


class Drift(Shape):
    """Its edges are m (t - r) +- times U |t - r|.

    With s_j the steps of the estimate up to the reference r, m is 0 or their mean, and
    U = max_j |s_j - m| + z se(s_j - m), for z the one-sided 1 - alpha quantile.
    """

    kind = "drift"
    is_self_sized = True
    why_untrainable = "A drift band takes its width from the study that it tests"
    variants = ({"around": "zero"}, {"around": "trend"})
    flag_help: ClassVar = {
        "times": "a drift band's multiple of the largest earlier step (default: 1)",
        "around": "a drift band's centre (default: zero)",
    }

    @property
    def _around_trend(self) -> bool:
        return self.band.options.get("around") == "trend"

    def lines(self, times: Floats, end: float) -> list[Line]:
        steps = self._steps()
        slope = steps.mean(axis=0) if self._around_trend else np.zeros(len(times))
        return [Line(intercept=-end * slope, slope=slope)]

    def _steps(self) -> Floats:
        """Each step up to the reference, per unit of event time, as weights on the estimates."""
        times, before = self.curve.times, ~self.curve.is_post
        steps = np.diff(np.eye(len(times))[before], axis=0) / np.diff(times[before])[:, None]
        if len(steps) == 1 and self._around_trend:
            raise DesignError(
                "A drift band around the trend needs two estimates before the reference period, "
                f"and this study has one. Add earlier periods, or say {argument('around', 'zero')}."
            )
        if not len(steps):
            raise DesignError(
                "A drift band takes its width from the estimates before the reference period, and "
                f"this study has none. Add earlier periods, widen the window, or use {FIXED_BAND}."
            )
        return np.asarray(steps)

    @cached_property
    def largest_step(self) -> float | None:
        """U, with the strict verdict's errors. None where a step rests on one cluster."""
        curve = self.curve.strict
        (centre,) = self.lines(curve.times, self.end)
        steps = self._steps() - centre.slope
        dfs = [curve.one_sided_df(step) for step in steps]
        if 0 in dfs:
            return None
        quantiles = np.array([Student(df).critical(self.alpha) for df in dfs])
        errors = np.linalg.norm(steps @ curve.root, axis=1)
        largest = float((np.abs(steps @ curve.record.estimate) + quantiles * errors).max())
        if not largest > 0:
            raise DesignError(
                "The estimates before the reference period neither move nor have any variance, so "
                f"they give a drift band no width. Use {FIXED_BAND}."
            )
        return largest

    def unit(self, times: Floats) -> Floats:
        return (self.largest_step or 0.0) * np.abs(times - self.curve.reference)

    @property
    def unbounded(self) -> Notice | None:
        if self.largest_step is not None:
            return None
        consequence = "the drift cannot be bounded, and no effect can be tested against it"
        return few_clusters.no_claim(self.curve.record, ~self.curve.is_post, consequence)

    @property
    def name(self) -> str:
        return "drift around the trend" if self._around_trend else "drift"

    def extent(self) -> str:
        times = self.band.upper
        size = _THE_LARGEST if times == 1 else f"{times:g} times {_THE_LARGEST}"
        if self.largest_step is not None:
            step = self.offsets(np.array([self.end + 1]))[1].item()
            size = f"{self.amount(step)} a period, {size}"
        trend = f" from {the_trend(self)}"
        return f"a drift{trend * self._around_trend} of up to {size}"

    def headline(self, largest_margin: float | None) -> str:
        drift = "drift from the trend" if self._around_trend else "drift"
        if largest_margin is None:
            return f"There is no significant effect even with no {drift} allowed for."
        times = margin(largest_margin, up=False)
        return f"The effect survives {drift} of up to {times} times {_THE_LARGEST}."

    @property
    def margin_title(self) -> str:
        return "Drift, in largest earlier steps"

    def facts(self) -> dict[str, Any]:
        return {**self.band.options, "largest_step": self.largest_step}


@register(Drift)
def drift_band(times: float = 1, around: Around = "zero") -> ReferenceBand:
    """A band that needs no margins: the earlier periods set its width, and it widens with time.

    It assumes that no step of the bias after the reference period exceeds ``times`` the largest
    step before it. That step is taken as large as a one-sided test at the result's level allows.
    ``result.strict.largest_margin`` is the largest ``times`` that leaves an effect.

    Parameters
    ----------
    times : float, default 1
        The multiple of the largest earlier step that each later step may reach.
    around : {'zero', 'trend'}, default 'zero'
        'trend' first takes out the mean earlier step, and needs two of them.

    Returns
    -------
    ReferenceBand

    Examples
    --------
    >>> import fdid_polars as fd
    >>> study = fd.EventStudy.from_estimates([-2, 0], [0.1, 1.0], [[0.01, 0.0], [0.0, 0.01]])
    >>> result = study.honest(fd.drift_band())
    >>> round(result.strict.largest_margin, 2)  # (1 - 1.96 * 0.1) / (0.1 + 1.645 * 0.1)
    3.04
    """
    if not (is_finite(times) and times >= 0):
        raise ArgumentError(
            f"{argument('times', times)} is not a multiple of the largest earlier step; give a "
            "finite number, 0 or more."
        )
    check_choice("around", around, get_args(Around))
    options = {"times": plain_number(times), "around": around}
    return ReferenceBand("drift", times, times, options=options)
