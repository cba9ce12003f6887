"""``joint=True``: how the errors of the studies of one call move together."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from fdid_polars.base.arrays import Floats, Keys, frozen
from fdid_polars.base.errors import DesignError
from fdid_polars.base.phrases import argument
from fdid_polars.base.record import Joint, Partner, Record
from fdid_polars.estimate.curves import EFFECT
from fdid_polars.estimate.fit import Fit
from fdid_polars.estimate.influence import CONTROL_UNITS, TREATED_UNITS, Influence
from fdid_polars.estimate.passes import Passes
from fdid_polars.steps.scoring import DrawLayers, Draws

MOST_STUDIES = 50
_LAYERS = 6
"""About how many layers a draw has in a cell."""


@dataclass(frozen=True, eq=False)
class Fitted:
    record: Record
    fit: Fit
    passes: Passes


@dataclass(frozen=True, eq=False)
class _Scores:
    """Of the draws that enter a study, as its record's event times by draws."""

    keys: Keys
    own: Floats
    strict: Floats
    members: Keys
    """Those that are in a cell. In cross-sections, others enter through their cohort's share."""


def check_count(studies: int) -> None:
    if studies > MOST_STUDIES:
        raise DesignError(
            f"{argument('joint')} keeps a covariance for each pair of studies, and this call has "
            f"{studies:,}. Fit at most {MOST_STUDIES} at a time."
        )


def with_joint(studies: Mapping[str, Fitted], memory: int) -> dict[str, Record]:
    """Each record with its partners. The draws are taken in parts that fit into ``memory``."""
    clustered = any(one.fit.is_clustered for one in studies.values())
    influences = {
        name: replace(one.fit.influence, drawn_by="cluster" if clustered else "unit")
        for name, one in studies.items()
    }
    size = sum(
        8 * _LAYERS * len(one.fit.cells) * one.fit.study.draws.total for one in studies.values()
    )
    parts, sums = size // memory + 1, dict[tuple[str, str], Partner]()
    for part in range(parts):
        scores = {
            name: _scores(one, influences[name], part, parts) for name, one in studies.items()
        }
        for pair in combinations_with_replacement(studies, 2):
            found = _products(scores[pair[0]], scores[pair[1]], studies[pair[1]].record)
            sums[pair] = _added(sums[pair], found) if pair in sums else found
    for (one, other), found in list(sums.items()):
        turned = frozen(found.covariance.T), frozen(found.strict_covariance.T)
        sums[other, one] = Partner(studies[one].record.event_time, *turned, found.draws)
    # The same panel and options give the same call, so a study that is fitted again still fits.
    numbers = [(name, [f"{x:.8g}" for x in one.record.estimate]) for name, one in studies.items()]
    call = hashlib.sha256(repr(numbers).encode()).hexdigest()[:16]
    return {
        name: replace(
            one.record,
            joint=Joint(call, name, clustered, {other: sums[name, other] for other in studies}),
        )
        for name, one in studies.items()
    }


def _scores(study: Fitted, influence: Influence, part: int, parts: int) -> _Scores:
    curve = influence.curves.study
    found = study.passes.draw_layers(influence.scoring([curve]), part, parts)
    if found is None or EFFECT not in found.layers:
        found = DrawLayers(np.empty(0, np.uint64), {EFFECT: np.empty((curve.width, 0))})
    draws = Draws(found.layers)
    members = np.broadcast_to(draws[TREATED_UNITS] + draws[CONTROL_UNITS], draws[EFFECT].shape)
    is_member, varies = members.any(axis=0), np.diag(study.record.covariance)[:, None] > 0
    enters = is_member | draws[EFFECT].any(axis=0)
    reference = int(curve.offsets.searchsorted(study.fit.layout.options.reference))

    def inflated(place: int) -> Floats:
        inflation = influence.errors[place].inflation(draws)
        scores = draws[EFFECT] if inflation is None else draws[EFFECT] * inflation
        return np.asarray(np.insert(scores[:, enters], reference, 0.0, axis=0) * varies)

    own = inflated(0)
    strict = own if len(influence.errors) == 1 else inflated(-1)
    return _Scores(found.keys[enters], own, strict, found.keys[is_member])


def _products(one: _Scores, other: _Scores, partner: Record) -> Partner:
    _, mine, theirs = np.intersect1d(one.keys, other.keys, True, return_indices=True)
    return Partner(
        event_time=partner.event_time,
        covariance=frozen(one.own[:, mine] @ other.own[:, theirs].T),
        strict_covariance=frozen(one.strict[:, mine] @ other.strict[:, theirs].T),
        draws=len(np.union1d(one.members, other.members)),
    )


def _added(one: Partner, other: Partner) -> Partner:
    return Partner(
        event_time=one.event_time,
        covariance=frozen(one.covariance + other.covariance),
        strict_covariance=frozen(one.strict_covariance + other.strict_covariance),
        draws=one.draws + other.draws,
    )
