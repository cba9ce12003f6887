"""The marks that event study plots are made of."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import altair as alt
import numpy as np
import polars as pl

from fdid_polars.base.record import Record
from fdid_polars.inference import tables
from fdid_polars.inference.averages import treated_range
from fdid_polars.inference.derived import history
from fdid_polars.present.charts import legend, style
from fdid_polars.present.charts.frame import INK, MUTED, REFERENCE, REFERENCE_EDGE, Frame
from fdid_polars.present.charts.legend import Key
from fdid_polars.present.words import bands, names, numbers

ESTIMATES = "Estimate (open: reference period)"
SPANS = "Significant effect"
CHECKED, MEASURED, TESTED = "Band checked", "Drift measured", "Effect tested"

Rows = pl.DataFrame | alt.Chart
"""A table, or in the explorer a chart whose transforms make one."""


def treatment_start(record: Record) -> float:
    """Halfway between the last period before treatment and the first after it."""
    spans = history.spans(record)
    place = int(np.searchsorted(record.event_time, treated_range(record)[0]))
    return (spans[place - 1][1] + spans[place][0]) / 2


@dataclass(frozen=True, eq=False)
class Plot:
    """Layers on one pair of axes. A mark enters the legend when it is drawn, and only then."""

    record: Record
    frame: Frame
    alpha: float
    studies: int = 1
    limits: Any = alt.Undefined
    """Of the vertical axis, where the reference band would otherwise dwarf the estimates."""
    layers: list[alt.Chart] = field(default_factory=list)
    drawn: set[Key] = field(default_factory=set)

    @cached_property
    def looks(self) -> dict[str, Key]:
        """In the legend's order."""
        theme, scaled = self.frame.theme, self.frame.theme.scaled
        grey, whisker = ("#8c8c8c", 0.6) if self.crowded else (MUTED, 1.1)
        level = numbers.percent(1 - self.alpha)
        reference = Key(bands.REFERENCE_BAND, legend.AREA, REFERENCE, REFERENCE_EDGE, scaled(0.8))
        if self.frame.style == "print":  # Two greys would merge, so this band is an outline.
            dash = scaled(6), scaled(2.5)
            reference = replace(reference, fill="transparent", stroke=INK, dash=dash)
        return {
            "estimates": Key(ESTIMATES, legend.DOT, INK, brief="Estimate"),
            "pointwise": Key(
                bands.pointwise_name(self.alpha),
                legend.WHISKER,
                stroke=grey,
                width=scaled(whisker),
                brief=f"{level} pointwise",
            ),
            "simultaneous": Key(
                bands.simultaneous_name(self.alpha),
                legend.AREA,
                legend.translucent(theme.band, 0.33),
                brief=f"{level} simultaneous",
            ),
            "reference": replace(reference, brief="Reference band"),
            "limits": Key(
                bands.EQUIVALENCE_LIMITS,
                legend.LINE,
                stroke=theme.limits,
                width=scaled(1.5),
                dash=(scaled(1.5), scaled(2.5)),
                brief="Equivalence limits",
            ),
            "spans": Key(SPANS, legend.LINE, stroke=theme.span, width=scaled(4.5)),
        }

    @property
    def crowded(self) -> bool:
        return self._step / self.studies < self.frame.theme.scaled(8)

    @property
    def keys(self) -> list[Key]:
        return [key for key in self.looks.values() if key in self.drawn]

    @cached_property
    def x(self) -> alt.X:
        return style.time_axis(self.record, self.frame, 0.3 if self.studies == 1 else 0.6)

    def y(self, name: str) -> alt.Y:
        return style.effect_axis(self.frame, names.effect_title(self.record), name, self.limits)

    def guides(self) -> None:
        """The zero line, and an upright one just before the first treated period."""
        marks = pl.DataFrame({"time": [treatment_start(self.record)], "estimate": [0.0]})
        rule = alt.Chart(marks).mark_rule(
            color=MUTED, strokeWidth=self.frame.theme.scaled(0.6), aria=False
        )
        self.layers.extend([rule.encode(self.y("estimate")), rule.encode(self.x)])

    def whiskers(self, rows: Rows, key: Key) -> None:
        marked = self._chart(rows, key).mark_rule(aria=False, **key.line)
        self.layers.append(marked.encode(self.x, self.y("lower"), alt.Y2("upper:Q")))

    def intervals(self) -> None:
        table = tables.estimates(self.record, self.alpha)
        self.whiskers(table.select("lower", "upper", time="event_time"), self.looks["pointwise"])

    def points(
        self, record: Record, table: pl.DataFrame, tips: dict[str, str], key: Key, shift: float = 0
    ) -> None:
        table = tables.with_calendar(table, record).with_columns(time=pl.col("event_time") + shift)
        numbers = {"estimate": "Estimate", "std_error": "Standard error", **tips}
        tooltip = [
            alt.Tooltip("event_time:Q", title="Event time"),
            *([alt.Tooltip("period:N", title="Period")] if "period" in table else []),
            *(
                alt.Tooltip(f"{name}:Q", title=title, format=style.NUMBER)
                for name, title in numbers.items()
            ),
        ]
        scaled = self.frame.theme.scaled
        side = float(np.clip(1.4 * self._step / self.studies, scaled(5), scaled(15)))
        hollow = replace(key, fill="white", stroke=key.fill, width=scaled(1.1))
        at_reference = pl.col("event_time") == record.reference
        for rows, look, size in (
            (~at_reference, key, side),
            (at_reference, hollow, max(side, scaled(12))),
        ):
            marked = self._chart(table.filter(rows), key).mark_point(
                shape=key.shape, fill=look.fill, size=size**2, opacity=1, aria=False, **look.line
            )
            self.layers.append(marked.encode(self.x, self.y("estimate"), tooltip=tooltip))

    def curve(self, table: pl.DataFrame, colour: str = INK) -> None:
        """Nothing joins the two sides of the gap after the reference."""
        table = table.select("time", "estimate", post=pl.col("range") == "testing")
        marked = alt.Chart(table).mark_line(
            color=colour, strokeWidth=self.frame.theme.scaled(1.2), aria=False
        )
        self.layers.append(marked.encode(self.x, self.y("estimate"), detail="post:N"))

    def band(self, rows: Rows, key: Key, connected: bool, wide: bool = False) -> None:
        """An area, or bars where there is nothing between the points."""
        chart, look = (
            self._chart(rows, key),
            dict[str, Any](fill=key.fill, opacity=1, **self._marks),
        )
        size = self._bar * (1 if wide else 0.6)
        marked = chart.mark_area(**look) if connected else chart.mark_bar(size=size, **look)
        self.layers.append(marked.encode(self.x, self.y("lower"), alt.Y2("upper:Q")))

    def edges(self, rows: Rows, key: Key, connected: bool) -> None:
        chart = self._chart(rows, key)
        opacity: Any = alt.expr("datum.hidden ? 0 : 1") if isinstance(rows, alt.Chart) else 1
        for edge in ("lower", "upper"):
            if connected:
                marked = chart.mark_line(**self._marks, **key.line).encode(self.x)
            else:
                marked = chart.mark_point(
                    shape=legend.LINE, size=self._bar**2, opacity=opacity, **self._marks, **key.line
                ).encode(self.x)
            self.layers.append(marked.encode(self.y(edge)))

    def spans(self, rows: Rows, key: Key, place: int = 0) -> None:
        tooltip = [
            alt.Tooltip("time:Q", title="Significant from", format=style.NUMBER),
            alt.Tooltip("end:Q", title="to", format=style.NUMBER),
            alt.Tooltip("direction:N", title="Effect"),
        ]
        lift = -(1 + 1.3 * place) * key.width
        # Round caps keep a span of one point visible, but only on a line of some length.
        marked = self._chart(rows, key).mark_rule(
            strokeCap="round", x2Offset=0.01, yOffset=lift, aria=False, **key.line
        )
        self.layers.append(
            marked.encode(self.x, alt.X2("end:Q"), y=alt.value("height"), tooltip=tooltip)
        )

    def bracket(self, row: Rows, label: str) -> None:
        """A bar above the plot from ``time``, near treatment, to ``end``.

        Labels run outwards from treatment, so that two of them never meet.
        """
        scaled, top = self.frame.theme.scaled, alt.value(0)
        chart = row if isinstance(row, alt.Chart) else alt.Chart(row)
        bar = chart.mark_rule(strokeWidth=scaled(2), strokeCap="square", color=MUTED, aria=False)
        times = self.record.event_time
        share = np.mean((times > self.record.reference) == (label == TESTED))
        fits = len(label) <= style.room(share * self.frame.width, scaled(11))
        words = chart.mark_text(
            text=label if fits else label.split()[-1].capitalize(),
            align="left" if label == TESTED else "right",
            baseline="bottom",
            dy=-scaled(4),
            fontSize=scaled(11),
            color=MUTED,
            aria=False,
        )
        self.layers.extend(
            [bar.encode(self.x, alt.X2("end:Q"), y=top), words.encode(self.x, y=top)]
        )

    def panel(self, title: Any, *more: alt.Chart) -> alt.LayerChart:
        size: dict[str, Any] = {"width": self.frame.width, "height": self.frame.height}
        return alt.LayerChart(
            layer=[*self.layers, *more], title=title, view=style.NO_BORDER, **size
        )

    def _chart(self, rows: Rows, key: Key) -> alt.Chart:
        self.drawn.add(key)
        if isinstance(rows, alt.Chart):
            return rows
        return alt.Chart(rows.with_columns(series=pl.lit(key.label)))

    @property
    def _marks(self) -> dict[str, Any]:
        """For bands, which may run past the axis's limits."""
        return {"aria": False} | ({} if self.limits is alt.Undefined else {"clip": True})

    @property
    def _step(self) -> float:
        return self.frame.width / len(self.record.event_time)

    @property
    def _bar(self) -> float:
        return min(0.8 * self._step, self.frame.theme.scaled(24))
