"""One study against one reference band: all that summaries and charts are made from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.notices import Notice
from fdid_polars.inference import reference
from fdid_polars.inference.bands import curve_table
from fdid_polars.inference.curve import Curve, Method
from fdid_polars.inference.reference import ReferenceBand
from fdid_polars.inference.verdicts import Verdict, VerdictTests, build_tests

VERDICTS = ("published", "strict")
_GRID_MARGINS = 41


@dataclass(frozen=True, eq=False)
class Analysis:
    curve: Curve
    band: ReferenceBand
    alpha: float
    sup: Method
    inf: Method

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
    def own_notices(self) -> tuple[Notice, ...]:
        """Those that the verdicts add to the study's."""
        return tuple(dict.fromkeys(one for tests in self.tests.values() for one in tests.notices))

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
        signs = [{span.sign for span in verdict.spans} for verdict in (published, strict)]
        return published.validated != strict.validated or signs[0] != signs[1]

    def table(self, points: Any) -> pl.DataFrame:
        times = self.curve.checked_times(points)
        post = times > self.curve.reference
        checked = times <= reference.validation_end(self.band, self.curve)
        low, high = reference.edges(self.band, self.tests["published"].centres, times)
        stage = np.where(post, "testing", np.where(checked, "validation", "anticipation"))
        if self.band.kind == "none":
            stage = np.where(post, "testing", "pre")
        columns = {"range": stage, "reference_lower": low + 0.0, "reference_upper": high + 0.0}
        for name, tests in self.tests.items():
            limits = np.full((2, len(times)), np.nan)
            for test, rows in ((tests.relevance, post), (tests.equivalence, checked)):
                if test is not None and rows.any():
                    limits[:, rows] = tests.limits_of_band(test, times[rows])
            limits[:, checked & (times == self.curve.reference) & self._pinned(name)] *= 0
            columns[f"{name}_lower"], columns[f"{name}_upper"] = limits + 0.0
            columns[f"{name}_significant"] = (
                post & tests.can_test & ((limits[0] > high) | (limits[1] < low))
            )
        return curve_table(self.curve, times).hstack(pl.DataFrame(columns, nan_to_null=True))

    def sensitivity(self, lower: Any, upper: Any) -> pl.DataFrame:
        lowers = self.margin_grid() if lower is None else np.array(lower, dtype=float).ravel()
        pairs = [(margin, margin) for margin in lowers.tolist()]
        if upper is not None:
            uppers = np.array(upper, dtype=float).ravel().tolist()
            pairs = [(low, high) for low in lowers.tolist() for high in uppers]
        if not pairs or not all(margin >= 0 for pair in pairs for margin in pair):
            raise ArgumentError("Margins are distances from the centre; give non-negative numbers.")
        subject = self if self.band.kind != "none" else self.against(reference.fixed_band(0, 0))
        rows = []
        for name, tests in subject.tests.items():
            for low, high in pairs:
                found = tests.verdict(reference.with_margins(subject.band, low, high))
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
        turning = [min(errors.max(), 10 * typical)]
        for verdict in self.verdicts.values():
            turning += [*(verdict.smallest_margins or ()), verdict.largest_margin or 0.0]
        if not (callable(self.band.lower) or callable(self.band.upper)):
            turning += [abs(self.band.lower), abs(self.band.upper)]
        return np.linspace(0, 1.25 * max(turning) or 1.0, _GRID_MARGINS)

    def _pinned(self, name: str) -> bool:
        """Whether the band has no width at the reference, where it is then exactly zero."""
        return name == "published" or not (self.band._shape.has_level or self.band._training)
