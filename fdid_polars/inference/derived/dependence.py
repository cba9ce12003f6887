"""The covariance of one study less another: from their joint fit, or as independent."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fdid_polars.base.arrays import Floats, frozen
from fdid_polars.base.errors import DesignError
from fdid_polars.base.phrases import argument
from fdid_polars.base.record import Joint, Record, SmallSample
from fdid_polars.inference.derived import history

_PLENTY = 400.0
"""A fit keeps no few-cluster errors where each side has at least so many effective units."""
_FEW_STRATA = 20
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Noise:
    """Of a difference."""

    covariance: Floats
    strict_covariance: Floats
    df: float | None
    score_factors: tuple[float, float] | None = (1.0, 1.0)
    """What turns each study's multiplier draws into its part of the difference's, if anything."""
    is_regrouped: bool = False
    """Whether it is clustered by stratum, although a study's own errors are by unit."""


def joints(first: Record, second: Record) -> tuple[Joint, Joint] | None:
    """Those of two studies from one call. Fits that differ only in their errors share a name."""
    one, other = first.joint, second.joint
    if one is None or other is None or one.call != other.call or one.clustered != other.clustered:
        return None
    names = ("errors", "cluster", "unit")
    is_alike = all(first.settings.get(name) == second.settings.get(name) for name in names)
    return (one, other) if is_alike else None


def joint_noise(first: Record, second: Record, one: Joint, other: Joint) -> Noise:
    """V = f (V_aa + V_bb - V_ab - V_ba), where V_ab = sum_c psi_c phi_c' and f = G / (G - 1).

    The joint sums are of the studies as fitted, so they are cropped, binned and rescaled here.
    """
    own, others = one.partners[one.name], other.partners[other.name]
    shared = one.partners[other.name]
    if is_regrouped := one.clustered and not (_is_clustered(first) and _is_clustered(second)):
        # Thin strata in any study of a call make all its joint sums by stratum.
        if shared.draws == own.draws + others.draws:
            return replace(independent_noise(first, second), score_factors=None)
        _check_strata(min(own.draws, others.draws))
    a = history.factor(first) * history.averaging(first, own.event_time)
    b = history.factor(second) * history.averaging(second, others.event_time)
    is_inflated = one.clustered and first.settings["errors"] == "sandwich"

    def inflation(draws: int) -> float:
        return draws / (draws - 1) if is_inflated else 1.0

    def of_difference(aa: Floats, bb: Floats, ab: Floats) -> Floats:
        return _less_cross(a @ aa @ a.T + b @ bb @ b.T, a @ ab @ b.T)

    factor = inflation(shared.draws)
    return Noise(
        covariance=factor * of_difference(own.covariance, others.covariance, shared.covariance),
        strict_covariance=of_difference(
            own.strict_covariance, others.strict_covariance, shared.strict_covariance
        ),
        df=max(shared.draws - 1, 1),
        is_regrouped=is_regrouped,
        score_factors=None
        if is_regrouped
        else (
            np.sqrt(factor / inflation(own.draws)),
            np.sqrt(factor / inflation(others.draws)),
        ),
    )


def _is_clustered(record: Record) -> bool:
    return bool(record.settings.get("cluster") or record.settings.get("clustered_by_stratum"))


def _check_strata(count: int) -> None:
    if count < _FEW_STRATA:
        raise DesignError(
            "Thin strata make the errors of this call clustered by stratum, but one of these "
            f"studies has fewer than {_FEW_STRATA} strata, which is too few for that. Use coarser "
            f"strata, or a {argument('cluster')} that holds whole strata."
        )


def independent_noise(first: Record, second: Record) -> Noise:
    """V = V_a + V_b, with the smaller df (Hsu 1938)."""
    return Noise(
        covariance=first.covariance + second.covariance,
        strict_covariance=_strict_covariance(first) + _strict_covariance(second),
        df=min((one.df for one in (first, second) if one.df is not None), default=None),
    )


def small_sample(first: Record, second: Record, noise: Noise) -> SmallSample | None:
    """At each event time, the smaller of the two studies' effective counts and df.

    Whatever their correlation, the difference's variance is estimated no worse than the worse one.
    """
    known = [one.small_sample for one in (first, second) if one.small_sample is not None]
    if not known:
        return None
    kinds = {one.kind for one in known}
    kind = kinds.pop() if len(kinds) == 1 else "jackknife"
    one, other = (_small_sample_as(kind, record) for record in (first, second))
    own, others = np.diag(one.covariance), np.diag(other.covariance)
    from_treated = own * one.treated_part + others * other.treated_part
    return SmallSample(
        kind=kind,
        covariance=frozen(noise.strict_covariance),
        df=frozen(np.minimum(one.df, other.df)),
        treated=_fewer(one.treated, other.treated),
        controls=_fewer(one.controls, other.controls),
        treated_part=frozen(from_treated / np.where(own + others > 0, own + others, np.inf)),
        noun=known[0].noun if known[0].noun == known[-1].noun else "cluster",
        n_treated=_smaller_count([small.n_treated for small in known]),
        n_controls=_smaller_count([small.n_controls for small in known]),
    )


def _smaller_count(counts: list[int | None]) -> int | None:
    """None is a count that ``min_cell`` withholds, and 0 that of a dose's controls."""
    return None if None in counts else min(filter(None, counts), default=0)


def _less_cross(apart: Floats, cross: Floats) -> Floats:
    """Where two outcomes move alike, what rounding leaves must not pass for a variance."""
    covariance = (apart + apart.T) / 2 - cross - cross.T
    varies = np.diag(covariance) > _ROUNDING * np.diag(apart)
    return np.asarray((covariance + covariance.T) / 2 * np.outer(varies, varies) + 0.0)


def _strict_covariance(record: Record) -> Floats:
    return (record.small_sample or record).covariance


def _small_sample_as(kind: str, record: Record) -> SmallSample:
    if (small := record.small_sample) is None:
        ones = np.where(record.event_time == record.reference, np.nan, 1.0)
        df = 2 * _PLENTY if record.df is None else record.df
        return SmallSample(
            kind=kind,
            covariance=record.covariance,
            df=df * ones,
            treated=_PLENTY * ones,
            controls=_PLENTY * ones,
            treated_part=ones / 2,
        )
    if small.kind == "pooled" and kind != "pooled":
        return replace(small, treated=small.controls)  # They give the noise of both sides.
    return small


def _fewer(one: Floats, other: Floats) -> Floats:
    """A dose needs no controls, and its count of 0 does not bind."""
    return frozen(np.where((one > 0) & (other > 0), np.minimum(one, other), np.maximum(one, other)))
