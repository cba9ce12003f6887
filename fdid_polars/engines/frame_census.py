"""The census of a study's units, in polars."""

from __future__ import annotations

import numpy as np
import polars as pl

from fdid_polars.design.groups import GroupCode
from fdid_polars.estimate.census import SAMPLE, WILD, Group, OutcomeProfile, WildValue
from fdid_polars.estimate.member import regressor_column
from fdid_polars.io.covariates import Regressor
from fdid_polars.plans.members import UnitFrames

_OUTCOME, _WEIGHT = pl.col("outcome"), pl.col("weight")


def groups_of(
    frames: UnitFrames, code: GroupCode, regressors: tuple[Regressor, ...]
) -> dict[int, Group]:
    units = _with_weights(frames, code)
    values = units
    if frames.rows is not None and any(one.role in frames.rows for one in regressors):
        values = units.join(frames.rows.drop("weight", strict=False), on="unit")
    columns = [regressor_column(one, pl.col(one.role)) for one in regressors]
    columns.append(pl.col("dose") if "dose" in units else pl.lit(1.0))
    values = values.select("group", *(one.alias(f"{place}") for place, one in enumerate(columns)))
    by_group = values.group_by("group")
    centre, lowest, highest = (
        dict(zip(found["group"], found.drop("group").to_numpy(), strict=True))
        for found in (by_group.quantile(0.5, "lower"), by_group.min(), by_group.max())
    )
    powers = ((_WEIGHT**power).sum().alias(f"{power}") for power in (1, 2, 4))
    return {
        group: Group(
            units=count,
            centre=np.nan_to_num(centre.get(group, missing)),
            lowest=lowest.get(group, missing),
            highest=highest.get(group, missing),
            weight=weight,
            weight_squares=squares,
            weight_fourths=fourths,
        )
        for missing in [np.append(np.full(len(regressors), np.nan), 1.0)]
        for group, count, weight, squares, fourths in units.group_by("group")
        .agg(pl.len(), *powers)
        .rows()
    }


def profile_of(frames: UnitFrames, code: GroupCode) -> OutcomeProfile:
    rows = frames.units if frames.rows is None else frames.rows
    ends = rows.lazy().group_by("period").agg(low=_OUTCOME.min(), high=_OUTCOME.max()).collect()
    step = max(rows.height // (4 * SAMPLE * code.periods), 1)
    sample = rows.sample(rows.height // step, seed=0) if step > 1 else rows
    median = _OUTCOME.quantile(0.5, "lower")
    distance = (_OUTCOME - median).abs()
    periods = ends.join(
        sample.group_by("period").agg(
            median=median,
            usual=distance.filter(distance > 0).quantile(0.5, "lower"),
            size=_OUTCOME.abs().quantile(0.5, "lower"),
        ),
        on="period",
    )
    profile = OutcomeProfile(np.full(code.periods, np.nan), {})
    profile.size[periods["period"].to_numpy()] = periods["size"].to_numpy()
    for is_high, end in ((False, "low"), (True, "high")):
        far = (pl.col(end) - pl.col("median")).abs() / pl.col("usual")
        for period, value, how_far in (
            periods.select("period", end, far=far).filter(pl.col("far") > WILD).rows()
        ):
            holders = rows.filter(period=period, outcome=value).select("unit")
            squares = _squares(
                rows.join(holders, on="unit"), periods, period, _with_weights(frames, code)
            )
            profile.wild[period, is_high] = WildValue(value, holders.height, how_far, squares)
    return profile


def _squares(
    rows: pl.DataFrame, periods: pl.DataFrame, period: int, units: pl.DataFrame
) -> dict[int, float]:
    """``WildValue.squares``, from all rows of the units that hold the value."""
    away, is_wild = _OUTCOME - pl.col("median"), pl.col("period") == period
    usual = away.filter(~is_wild).quantile(0.5, "lower").fill_null(0.0)
    by_unit = (
        rows.join(periods, on="period")
        .group_by("unit")
        .agg(away=away.filter(is_wild).first() - usual)
    )
    by_group = (
        by_unit.join(units, on="unit")
        .group_by("group")
        .agg(((pl.col("away") * _WEIGHT) ** 2).sum())
    )
    return dict(by_group.rows())


def _with_weights(frames: UnitFrames, code: GroupCode) -> pl.DataFrame:
    """Of a weight that is read anew for each cohort, the largest."""
    units = frames.units.with_columns(code.without_period(pl.col("group")))
    if frames.rows is not None and "weight" in frames.rows:
        return units.join(frames.rows.group_by("unit").agg(_WEIGHT.max()), on="unit", how="left")
    return units if "weight" in units else units.with_columns(weight=1.0)
