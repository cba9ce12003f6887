"""Numbers as a reader would say them."""

from __future__ import annotations

import math


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def figure(value: float) -> str:
    """Three digits, and no exponent for an amount in the thousands."""
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e15 else f"{value + 0.0:.3g}"


def p_value(value: float) -> str:
    if value > 0.999:
        return "p > 0.999"
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def margin(value: float, up: bool) -> str:
    """Three digits, rounded so that the printed margin does what its sentence says."""
    if value <= 0:
        return "0"
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return figure((math.floor(value / step) + up) * step)


def interval(alpha: float, lower: float, upper: float, symbol: str = "") -> str:
    """With more than three digits only where the ends would otherwise read the same."""
    ends = figure(lower), figure(upper)
    for digits in range(4, 16):
        if ends[0] != ends[1] or lower == upper:
            break
        ends = f"{lower:.{digits}g}", f"{upper:.{digits}g}"
    return f"{percent(1 - alpha)} interval {ends[0]}{symbol} to {ends[1]}{symbol}"


def event_times(start: float, end: float) -> str:
    if start == end:
        return f"at event time {start:.4g}"
    return f"from event time {start:.4g} to {end:.4g}"
