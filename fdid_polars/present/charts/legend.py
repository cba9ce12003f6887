"""One legend for marks of every kind, with the chart's note under it."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import altair as alt
import polars as pl

from fdid_polars.present.charts import style
from fdid_polars.present.charts.frame import MUTED, Frame, chosen

# SVG paths in the square from -1 to 1.
AREA = "M-1,-0.6H1V0.6H-1Z"
LINE = "M-1,0H1"
WHISKER = "M0,-0.7V0.7"
DOT = "M-0.4,0A0.4,0.4 0 1 0 0.4,0A0.4,0.4 0 1 0 -0.4,0Z"
MARKERS = (
    DOT,
    "M-0.36,-0.36H0.36V0.36H-0.36Z",
    "M0,-0.5L0.48,0.36H-0.48Z",
    "M0,-0.52L0.48,0L0,0.52L-0.48,0Z",
    "M0,0.5L0.48,-0.36H-0.48Z",
    "M-0.15,-0.5H0.15V-0.15H0.5V0.15H0.15V0.5H-0.15V0.15H-0.5V-0.15H-0.15Z",
    "M0.5,0L-0.36,0.48V-0.48Z",
    "M-0.5,0L0.36,0.48V-0.48Z",
)
SYMBOL_SIDE = 18
_CHANNELS: dict[str, Any] = {
    "shape": alt.Shape,
    "fill": alt.Fill,
    "stroke": alt.Stroke,
    "strokeWidth": alt.StrokeWidth,
    "strokeDash": alt.StrokeDash,
}


@dataclass(frozen=True)
class Key:
    """One entry of the legend, and the look of the marks that it stands for."""

    label: str
    shape: str
    fill: str = "transparent"
    stroke: str = "transparent"
    width: float = 0.0
    dash: tuple[float, ...] = (1, 0)
    brief: str = ""
    """In place of the label in print, where the caption explains."""

    @property
    def line(self) -> dict[str, Any]:
        return {"stroke": self.stroke, "strokeWidth": self.width, "strokeDash": list(self.dash)}


def translucent(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def legend(
    frame: Frame, keys: Sequence[Key], notes: Sequence[str], width: float, **options: Any
) -> alt.Chart:
    """A layer without visible marks. The note is the legend's title, so Vega makes room for it."""
    scaled, labels = frame.theme.scaled, [key.label for key in keys]
    written = labels
    if frame.style == "print":
        written = [key.brief or key.label for key in keys]
        options["labelExpr"] = f"{json.dumps(written)}[indexof({json.dumps(labels)}, datum.value)]"
    note = style.wrapped(chosen(frame.note, " ".join(filter(None, notes))), width, scaled(10.5))
    shown = alt.Legend(
        title=note or None,
        titleOrient="bottom",
        titleFontWeight="normal",
        titleFontSize=scaled(10.5),
        titleLineHeight=scaled(13.5),
        titleColor=MUTED,
        titleLimit=0,
        titlePadding=scaled(6),
        orient="bottom",
        direction="vertical",
        columns=_columns(written, style.room(width, scaled(11))),
        columnPadding=scaled(16),
        rowPadding=0,
        offset=scaled(10),
        labelLimit=0,
        labelFontSize=scaled(11),
        symbolSize=scaled(SYMBOL_SIDE) ** 2,
        symbolOpacity=1,
        symbolLimit=0,
        clipHeight=scaled(16),
        **options,
    )
    looks = zip(*((k.shape, k.fill, k.stroke, k.width, list(k.dash)) for k in keys), strict=True)
    # Vega-Lite warns of an ordered shape, and of an unordered width.
    encodings = [
        channel(
            "key:O" if channel is alt.StrokeWidth else "key:N",
            scale=alt.Scale(type="ordinal", domain=labels, range=list(values)),
            legend=shown,
        )
        for channel, values in zip(_CHANNELS.values(), looks, strict=True)
    ]
    layer: alt.Chart = (
        alt.Chart(pl.DataFrame({"key": labels[:1]}))
        .mark_point(opacity=0, size=0, aria=False)
        .encode(*encodings)
    )
    return layer


def assemble(
    frame: Frame,
    layers: Sequence[alt.Chart],
    keys: Sequence[Key],
    notes: Sequence[str],
    title: Any,
    description: str,
    **options: Any,
) -> alt.LayerChart:
    """Its legend stays its own when a user adds a layer, or sets it beside another chart."""
    own: Any = dict.fromkeys(_CHANNELS, "independent")
    return alt.LayerChart(
        layer=[*layers, legend(frame, keys, notes, frame.width, **options)],
        title=title,
        description=description,
        width=frame.width,
        height=frame.height,
        view=style.NO_BORDER,
        resolve=alt.Resolve(scale=alt.ScaleResolveMap(**own)),
    )


def _columns(labels: Sequence[str], room: int) -> int:
    """The most that fit. Entries run down the columns."""
    for count in range(min(len(labels), 4), 1, -1):
        rows = math.ceil(len(labels) / count)
        widths = [max(map(len, labels[at : at + rows])) for at in range(0, len(labels), rows)]
        if len(widths) == count and sum(widths) + 7 * count <= room:
            return count
    return 1
