"""Which of a regression's terms are the event study, found by the factor levels in their names."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.phrases import listed
from fdid_polars.importing.regressions import Regression
from fdid_polars.importing.timeline import Clock

# A factor's level, as patsy and formulaic ("[T.-3]") or pyfixest ("::-3") write it.
_IN_BRACKETS = re.compile(r"\[(?:T\.)?(?:[\w.]+\(')?(?P<level>[^\[\]']+)(?:'[^\]]*\))?\]")
_AFTER_COLONS = re.compile(r"::(?P<level>(?:\d\d:\d\d:\d\d(?:[+-]\d\d:\d\d)?|[^:])+)")
_CODE = re.compile(r"0|-\d|-?(99+|10{2,})")
_FAR_STEPS = 10


@dataclass(frozen=True, eq=False)
class Family:
    """Terms that differ only in one factor's level. Levels are keys on the clock's line."""

    levels: Mapping[str, float]
    """By the term's name, also for terms that the model dropped."""
    strays: Mapping[str, float]
    """Levels that are no period, such as -1000 for the never treated."""
    omitted: float | None
    """The level that the terms are measured against, if the model shows it."""


def event_family(regression: Regression, containing: str | None, clock: Clock) -> Family:
    """The one family whose levels surround, or directly follow, the reference period."""
    families = {
        pattern: _family(levels, regression, clock)
        for pattern, levels in _levels_by_pattern(regression, containing, clock).items()
        if not levels.keys() <= regression.dropped.keys()
    }
    fitting = {
        pattern: family for pattern, family in families.items() if _spans_reference(family, clock)
    }
    if len(fitting) == 1:
        return next(iter(fitting.values()))
    if fitting:
        raise ArgumentError(
            f"Several sets of terms could be the event study: {listed(fitting)}. Pass terms= some "
            "text that only its names contain, or a mapping from names to event times."
        )
    raise ArgumentError(
        f"No set of terms has levels around reference={clock.reference:g} for "
        f"start={clock.label(clock.start)}. Terms: {listed(regression.names)}. Check reference=; "
        "if the levels are calendar periods, pass the first treated as start=, spelled as they "
        "are; or pass terms= a mapping from names to event times."
    )


def _levels_by_pattern(
    regression: Regression, containing: str | None, clock: Clock
) -> dict[str, dict[str, float]]:
    families: dict[str, dict[str, float]] = defaultdict(dict)
    for name in (*regression.names, *regression.dropped):
        if containing is not None and containing not in name:
            continue
        for match in (*_IN_BRACKETS.finditer(name), *_AFTER_COLONS.finditer(name)):
            if (key := clock.key(match["level"])) is not None:
                pattern = f"{name[: match.start('level')]}*{name[match.end('level') :]}"
                families[pattern][name] = key
    return families


def _family(levels: Mapping[str, float], regression: Regression, clock: Clock) -> Family:
    keys = set(levels.values())
    omitted = _omitted_level(keys, regression.factors, clock)
    stray = _stray_levels(keys if omitted is None else keys | {omitted}, clock)
    periods = {name: key for name, key in levels.items() if key not in stray}
    if omitted is None or omitted in stray:
        # With a term for every period, the one that the model dropped became the reference.
        dropped = [key for name, key in periods.items() if name in regression.dropped]
        has_every_period = omitted in stray or any(
            len(factor) == len(keys) and keys == set(map(clock.key, factor))
            for factor in regression.factors
        )
        omitted = dropped[0] if len(dropped) == 1 and has_every_period else None
    return Family(periods, {name: key for name, key in levels.items() if key in stray}, omitted)


def _omitted_level(named: set[float], factors: list[list[Any]], clock: Clock) -> float | None:
    """The one level of these terms' factor that has no term."""
    candidates = set()
    for factor in factors:
        if len(factor) == len(named) + 1:
            keys = {clock.key(level) for level in factor}
            if named < keys:
                candidates |= keys - named
    return candidates.pop() if len(candidates) == 1 else None


def _stray_levels(keys: Collection[float], clock: Clock) -> set[float]:
    """Those beyond a wide gap that look like a code, or lie much further out than all others."""
    finite = np.unique([clock.start, *filter(math.isfinite, keys)])
    stray = {key for key in keys if math.isinf(key)}
    if len(finite) < 3 or clock.scale != "number":
        return stray
    gaps = np.diff(finite)
    usual_step = np.quantile(gaps, 0.5, method="lower")
    runs = np.split(finite, np.flatnonzero(gaps > _FAR_STEPS * usual_step) + 1)
    core = next(run for run in runs if clock.start in run)
    for key in set(finite.tolist()) - set(core.tolist()):
        distance = max(core[0] - key, key - core[-1])
        # Calendar codes such as 201012 and 201101 lie far apart for no reason.
        is_far = not clock.is_calendar and distance > 2 * max(np.ptp(core), _FAR_STEPS * usual_step)
        if is_far or _CODE.fullmatch(clock.label(key)):
            stray.add(key)
    return stray


def _spans_reference(family: Family, clock: Clock) -> bool:
    if not family.levels:
        return False
    first, last = min(family.levels.values()), max(family.levels.values())
    before = first - 1 if family.omitted is None else min(first - 1, family.omitted)
    return before <= clock.expected_reference < last
