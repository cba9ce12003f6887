"""One study against one reference band: all that summaries and charts are made from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
import polars as pl

from fdid_polars.base.arrays import Floats, Mask
from fdid_polars.base.errors import ArgumentError, check_choice
from fdid_polars.base.notices import Notice
from fdid_polars.inference import reference
from fdid_polars.inference.bands import curve_table
from fdid_polars.inference.curve import Curve, Method
from fdid_polars.inference.escape import escape_notices
from fdid_polars.inference.reference import ReferenceBand, Shape
from fdid_polars.inference.verdicts import Verdict, VerdictTests, build_tests

Which = Literal["published", "strict"]
VERDICTS: tuple[str, ...] = get_args(Which)
_GRID_MARGINS = 41


class Unasked(str):
    """An output's default verdict, which gives way to the result's own choice."""

    __slots__ = ()


# Typed as the literals that they stand in for.
PUBLISHED: Any = Unasked("published")
STRICT: Any = Unasked("strict")


@dataclass(frozen=True, eq=False)
class Analysis:
    curve: Curve
    band: ReferenceBand
    alpha: float
    sup: Method
    inf: Method
    verdict: str | None = None
    """The one that every output shows; None leaves that to each."""

    def against(self, band: ReferenceBand) -> Analysis:
        return replace(self, band=band)

    @cached_property
    def tests(self) -> dict[str, VerdictTests]:
        return {
            name: build_tests(
                self.curve, self.band, self.alpha, self.sup, self.inf, name == "strict"
            )
            for name in VERDICTS
        }

    @cached_property
    def verdicts(self) -> dict[str, Verdict]:
        return {name: tests.verdict(self.band) for name, tests in self.tests.items()}

    @property
    def shape(self) -> Shape:
        return self.tests["strict"].shape

    @property
    def has_band(self) -> bool:
        return self.band.kind != "none"

    @property
    def headline(self) -> str:
        """The band's own sentence on how much bias the effect survives, if it has one."""
        if not self.tests["strict"].can_test:
            return ""
        return self.shape.headline(self.verdicts["strict"].largest_margin)

    def shown(self, asked: str) -> str:
        """The verdict of an output that is asked for this one, or has it as its default."""
        check_choice("verdict", asked, VERDICTS)
        if self.shape.is_self_sized:
            return "strict"
        if not isinstance(asked, Unasked):
            return asked
        return self.verdict or ("strict" if self.published_claims_more else str(asked))

    @property
    def published_claims_more(self) -> bool:
        """Whether it finds an effect of some sign, or validates, where the strict one does not."""
        published, strict = self.verdicts.values()
        more_signs = _signs(published) - _signs(strict)
        return bool(more_signs or (published.validated and not strict.validated))

    @cached_property
    def own_notices(self) -> tuple[Notice, ...]:
        """Those that the verdicts add to the study's."""
        shape = self.shape
        names = ["strict"] if shape.is_self_sized else VERDICTS
        notices = [*shape.notices(), *(one for name in names for one in self.tests[name].notices)]
        if shape.is_self_sized and self.verdict == "published":
            text = (
                f"Fang and Liebl have no test against a {shape.kind} band; the strict one is shown."
            )
            notices.append(Notice("strict_shown", text))
        if self.has_band and not shape.is_self_sized:
            notices += escape_notices(shape)
        return tuple(dict.fromkeys(notices))

    @property
    def notices(self) -> tuple[Notice, ...]:
        return (*self.curve.record.notices, *self.own_notices)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(notice.text for notice in self.notices)

    @property
    def differ(self) -> bool:
        """Whether the verdicts reach different conclusions, beyond where their spans end."""
        published, strict = self.verdicts.values()
        return published.validated != strict.validated or _signs(published) != _signs(strict)

    def table(self, points: Any) -> pl.DataFrame:
        times = self.curve.checked_times(points)
        post = times > self.curve.reference
        checked = times <= self.shape.end
        low, high = self.shape.edges(times)
        if self.shape.unbounded:
            low = high = np.full(len(times), np.nan)
        stage = np.where(post, "testing", np.where(checked, "validation", "anticipation"))
        if not self.has_band:
            stage = np.where(post, "testing", "pre")
        columns = {"range": stage, "reference_lower": low + 0.0, "reference_upper": high + 0.0}
        for name, tests in self.tests.items():
            limits = np.full((2, len(times)), np.nan)
            for test, rows in ((tests.relevance, post), (tests.equivalence, checked)):
                if test is not None and rows.any():
                    limits[:, rows] = tests.limits_of_band(test, times[rows])
            limits[:, checked & (times == self.curve.reference) & self._pinned(name)] *= 0
            columns[f"{name}_lower"], columns[f"{name}_upper"] = limits + 0.0
            significant = post & tests.can_test & ((limits[0] > high) | (limits[1] < low))
            if tests.relevance.needs_a_knot:
                significant &= _within_spans(self.verdicts[name], times)
            columns[f"{name}_significant"] = significant
        return curve_table(self.curve, times).hstack(pl.DataFrame(columns, nan_to_null=True))

    def sensitivity(self, lower: Any, upper: Any) -> pl.DataFrame:
        lowers = self.margin_grid() if lower is None else np.array(lower, dtype=float).ravel()
        pairs = [(margin, margin) for margin in lowers.tolist()]
        if upper is not None:
            uppers = np.array(upper, dtype=float).ravel().tolist()
            pairs = [(low, high) for low in lowers.tolist() for high in uppers]
        if not pairs or not all(margin >= 0 for pair in pairs for margin in pair):
            raise ArgumentError("Margins are distances from the centre; give non-negative numbers.")
        subject = self if self.has_band else self.against(reference.fixed_band(0, 0))
        rows = []
        for name, tests in subject.tests.items():
            for low, high in pairs:
                found = tests.verdict(subject.band._with_margins(low, high))
                length = sum(span.end - span.start for span in found.spans)
                rows.append(
                    (
                        *(name, low, high, found.validated, found.equivalence_p_value),
                        *(found.significant, found.relevance_p_value, len(found.spans), length),
                        *(
                            (found.spans[0].start, found.spans[-1].end)
                            if found.spans
                            else (None,) * 2
                        ),
                    )
                )
        schema = {
            "verdict": pl.String,
            **dict.fromkeys(("lower", "upper"), pl.Float64),
            "validated": pl.Boolean,
            "equivalence_p_value": pl.Float64,
            "significant": pl.Boolean,
            "relevance_p_value": pl.Float64,
            "spans": pl.Int64,
            **dict.fromkeys(("span_length", "span_start", "span_end"), pl.Float64),
        }
        return pl.DataFrame(rows, schema=schema, orient="row")

    def margin_grid(self) -> np.ndarray:
        """From zero to a little past the last margin at which a verdict turns."""
        errors = np.sqrt(np.diag(self.curve.record.covariance))
        typical = np.quantile(errors[errors > 0], 0.5, method="lower") if errors.any() else 0.0
        turning = [1.0 if self.shape.is_self_sized else min(errors.max(), 10 * typical)]
        for verdict in self.verdicts.values():
            turning += [*(verdict.smallest_margins or ()), verdict.largest_margin or 0.0]
        turning += map(abs, self.shape.margins or ())
        return np.linspace(0, 1.25 * max(turning) or 1.0, _GRID_MARGINS)

    def _pinned(self, name: str) -> bool:
        """Whether the band has no width at the reference, where it is then exactly zero."""
        return name == "published" or not (self.shape.has_level or self.band._training)


def _signs(verdict: Verdict) -> set[int]:
    return {span.sign for span in verdict.spans}


def _within_spans(verdict: Verdict, times: Floats) -> Mask:
    within = np.zeros(len(times), dtype=bool)
    for span in verdict.spans:
        within |= (times >= span.start) & (times <= span.end)
    return within
