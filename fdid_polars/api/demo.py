"""The castle-doctrine example: the whole job on real data that ships with the package."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from fdid_polars.api.fitting import event_study
from fdid_polars.api.result import HonestResult
from fdid_polars.base.phrases import counted
from fdid_polars.inference.reference import drift_band
from fdid_polars.present.words import numbers, verdicts

PANEL = Path(__file__).parent.parent / "data" / "castle.csv"
TITLE = "Castle-doctrine laws and homicide"
Y_TITLE = "Effect on the log homicide rate"
X_TITLE = "Years since the law"
INTRODUCTION = (
    "Did castle-doctrine laws change homicide rates in US states? The data are Cheng and "
    "Hoekstra's (2013), with all five adoption cohorts. The reference band allows the states "
    "to drift apart after a law as fast as they may have done before it."
)


def castle_result() -> HonestResult:
    """Six years before its law is as far back as every cohort is seen."""
    study = event_study(
        PANEL, outcome="l_homicide", unit="sid", time="year", treated="post", window="all"
    )
    return study.between(-6, 4).honest(drift_band())


def what_changes(result: HonestResult) -> list[str]:
    last = result.study.tidy().row(-1, named=True)
    years, record = last["event_time"], result.study._record
    states = result.study.by_cohort().filter(event_time=years)["treated"].sum()
    analysis = result._analysis
    (step,), (reach,) = (
        analysis.shape.unit(np.array([at])) for at in (record.reference + 1, years)
    )
    return [
        f"The classical plot shows homicide up by {last['estimate']:.2f} log points {years} years "
        f"after a law ({numbers.p_value(last['p_value'])}). A reader would take that for its "
        "effect.",
        f"But it rests on {counted(int(states), 'treated state')}, and the years before the laws "
        f"cannot rule out a drift of {step:.2f} a year, which comes to {reach:.2f} by then.",
        f"The honest plot allows for that drift. {verdicts.one_line(analysis, 'strict')}",
    ]
