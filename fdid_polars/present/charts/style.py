"""Colours, titles and axes that all charts share."""

from __future__ import annotations

import json
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import altair as alt
import numpy as np

from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.record import Record

# Okabe and Ito's hues, at lightnesses that stay apart in greyscale.
INK = "#111111"
MUTED = "#555555"
SUP = "#0072b2"
INF = "#e08a00"
REFERENCE = "#c4c4c4"
SPAN = "#b34700"
OPACITY = 0.55
NUMBER = ".4~g"
TICK = ".6~g"

_CHARACTER_PIXELS = 5.9
_MARGIN_PIXELS = 40


@dataclass(frozen=True)
class Frame:
    title: str | None
    y_title: str | None
    calendar: bool
    width: int
    height: int


def title(text: str, subtitles: Sequence[str], width: int, size: int = 15) -> alt.TitleParams:
    room = (width + _MARGIN_PIXELS) / _CHARACTER_PIXELS
    lines = [line for subtitle in subtitles for line in _wrapped(subtitle, int(room))]
    heading = _wrapped(text, int(room * 11 / size))
    if not heading:
        return alt.TitleParams(
            lines, anchor="start", fontSize=12, fontWeight="normal", color=MUTED, offset=12
        )
    return alt.TitleParams(
        heading[0] if len(heading) == 1 else heading,
        subtitle=lines,
        anchor="start",
        fontSize=size,
        subtitleFontSize=12,
        subtitleColor=MUTED,
        subtitlePadding=6,
        offset=12,
    )


def legend(columns: int, **options: Any) -> alt.Legend:
    return alt.Legend(
        title=None,
        orient="bottom",
        direction="vertical",
        columns=columns,
        labelLimit=0,
        labelFontSize=11,
        **options,
    )


def time_axis(record: Record, frame: Frame) -> alt.X:
    times = record.event_time
    pad = max(0.02 * np.ptp(times), 0.3 * np.diff(times).min())
    scale = alt.Scale(domain=[times[0] - pad, times[-1] + pad], nice=False, zero=False)
    name, options = "Event time", dict[str, Any](format=TICK, tickCount=frame.width // 50)
    if (times == times.round()).all():
        options["tickMinStep"] = 1
    if frame.calendar:
        name, options = str(record.settings.get("time")), _calendar_ticks(record, frame.width)
    axis = alt.Axis(
        grid=False, labelOverlap="greedy", labelFlush=False, description="Time", **options
    )
    return alt.X("time:Q", title=name, scale=scale, axis=axis)


def effect_axis(record: Record, frame: Frame, field: str, **scale: Any) -> alt.Y:
    default = f"Effect on {record.outcome}" if record.outcome else "Estimate"
    name = _wrapped(default if frame.y_title is None else frame.y_title, int(frame.height / 6.2))
    axis = alt.Axis(grid=False, tickCount=max(frame.height // 50, 3), description="Estimate")
    return alt.Y(
        f"{field}:Q",
        title=name[0] if len(name) == 1 else name or None,
        scale=alt.Scale(padding=16, nice=False, **scale),
        axis=axis,
    )


def _calendar_ticks(record: Record, width: int) -> dict[str, Any]:
    if record.calendar is None:
        raise ArgumentError(
            "Calendar labels need a study fitted with one start date; draw study.cohort(...) "
            "or leave calendar= out."
        )
    times = record.event_time
    room = width / (7 * max(map(len, record.calendar)) + 12)
    step = math.ceil(len(times) / max(room, 1))
    first_treated = int(np.searchsorted(times, record.reference, side="right"))
    shown = slice(first_treated % step, None, step)
    values, labels = times[shown].tolist(), record.calendar[shown]
    lookup = f"{json.dumps(labels)}[indexof({json.dumps(values)}, datum.value)]"
    return {"values": values, "labelExpr": lookup}


def _wrapped(text: str, width: int) -> list[str]:
    # An interval stays on one line.
    glued = text.replace(", ", ",\0") if text.endswith("].") else text
    lines = textwrap.wrap(glued.replace("],\0", "], "), width, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]
