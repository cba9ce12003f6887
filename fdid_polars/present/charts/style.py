"""Titles and axes that all charts share."""

from __future__ import annotations

import json
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import altair as alt
import numpy as np

from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.phrases import argument, either
from fdid_polars.base.record import Record
from fdid_polars.present.charts.frame import INK, MUTED, Frame, Words, chosen
from fdid_polars.present.words import names

NUMBER = ".4~g"
TICK = ".6~g"
NO_BORDER = alt.ViewBackground(stroke=None)

_CHARACTER_WIDTH = 0.48  # Of running text in Helvetica, as a share of the font size.


def room(pixels: float, font: float) -> int:
    """How many characters fit."""
    return max(int(pixels / (_CHARACTER_WIDTH * font)), 8)


def wrapped(text: str, pixels: float, font: float) -> list[str]:
    return [
        line
        for paragraph in text.splitlines()
        for line in textwrap.wrap(paragraph, room(pixels, font), break_on_hyphens=False)
    ]


def heading(
    frame: Frame,
    title: str,
    subtitles: Sequence[Sequence[str]] = (),
    width: float | None = None,
    size: float = 15,
) -> Any:
    """Each line of the subtitle comes in ever shorter wordings; the first that fits is used."""
    width, theme = width or frame.width, frame.theme
    small, large = theme.scaled(12), theme.scaled(size)
    own = [
        next((text for text in wordings if len(text) <= room(width, small)), wordings[-1])
        for wordings in subtitles
    ]
    lines = (
        own if frame.subtitle in (None, True) else wrapped(chosen(frame.subtitle, ""), width, small)
    )
    head = wrapped(chosen(frame.title, title), width, 1.1 * large)
    look: dict[str, Any] = {"anchor": "start", "frame": "group", "offset": theme.scaled(10)}
    if head:
        return alt.TitleParams(
            _text(head),
            subtitle=lines or alt.Undefined,
            fontSize=large,
            subtitleFontSize=small,
            subtitleColor=MUTED,
            subtitlePadding=theme.scaled(6),
            **look,
        )
    if lines:
        return alt.TitleParams(lines, fontSize=small, fontWeight="normal", color=MUTED, **look)
    return alt.Undefined


def axis(frame: Frame, **options: Any) -> alt.Axis:
    scaled = frame.theme.scaled
    look: dict[str, Any] = {}
    if frame.style == "print":  # On screen, the user's Altair theme may set these.
        look = {"labelFontSize": scaled(11), "titleFontSize": scaled(12), "tickSize": scaled(5)}
        look |= {"domainColor": INK, "tickColor": INK, "domainWidth": 0.5, "tickWidth": 0.5}
    return alt.Axis(grid=False, titleFontWeight="normal", labelFlush=False, **look, **options)


def axis_title(frame: Frame, words: Words, own: str, pixels: float) -> Any:
    return _text(wrapped(chosen(words, own), pixels, frame.theme.scaled(12))) or None


def time_axis(record: Record, frame: Frame, pad: float) -> alt.X:
    times = record.event_time
    pad = max(0.02 * np.ptp(times), pad * np.diff(times).min())
    scale = alt.Scale(domain=[times[0] - pad, times[-1] + pad], nice=False, zero=False)
    count = int(frame.width / frame.theme.scaled(36))
    name, options = "Event time", dict[str, Any](format=TICK, tickCount=max(count, 2))
    if (times == times.round()).all():
        options["tickMinStep"] = 1
    if frame.calendar:
        options = _calendar_ticks(record, frame)
        name = names.label(record, str(record.settings.get("time")))
    return alt.X(
        "time:Q",
        title=axis_title(frame, frame.x_title, name, frame.width),
        scale=scale,
        axis=axis(frame, labelOverlap="greedy", description="Time", **options),
    )


def effect_axis(frame: Frame, name: str, field: str, limits: Any = alt.Undefined) -> alt.Y:
    """``limits``, a pair or an expression, replace the range of the data."""
    count = max(int(frame.height / frame.theme.scaled(45)), 3)
    return alt.Y(
        f"{field}:Q",
        title=axis_title(frame, frame.y_title, name, frame.height),
        scale=alt.Scale(padding=frame.theme.scaled(18), nice=False, domainRaw=limits),
        axis=axis(frame, tickCount=count, description="Estimate"),
    )


def _calendar_ticks(record: Record, frame: Frame) -> dict[str, Any]:
    if record.calendar is None:
        raise ArgumentError(
            "Calendar labels need a study fitted with one start date; "
            f"{either('draw study.cohort(...) or ', '')}leave {argument('calendar')} out."
        )
    times = record.event_time
    fitting = frame.width / frame.theme.scaled(7 * max(map(len, record.calendar)) + 12)
    step = math.ceil(len(times) / max(fitting, 1))
    first_treated = int(np.searchsorted(times, record.reference, side="right"))
    shown = slice(first_treated % step, None, step)
    values, labels = times[shown].tolist(), record.calendar[shown]
    lookup = f"{json.dumps(labels)}[indexof({json.dumps(values)}, datum.value)]"
    return {"values": values, "labelExpr": lookup}


def _text(lines: list[str]) -> str | list[str]:
    return lines[0] if len(lines) == 1 else lines
