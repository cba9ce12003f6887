"""The castle-doctrine example: the whole job on real data that ships with the package."""

from __future__ import annotations

from pathlib import Path

from fdid_polars.api.fitting import event_study
from fdid_polars.api.result import HonestResult
from fdid_polars.inference.reference import anticipation_band

PANEL = Path(__file__).parent.parent / "data" / "castle.csv"
TITLE = "Castle-doctrine laws and homicide"
Y_TITLE = "Effect on the log homicide rate"
INTRODUCTION = (
    "Did castle-doctrine laws change homicide rates in US states? Data: Cheng and Hoekstra 2013.\n"
    "The reference band allows for anticipation in the year before a law, and for a further bias\n"
    "of 0.15 log points either way. These margins are an illustration, not the authors' choice."
)


def castle_result() -> HonestResult:
    study = event_study(
        PANEL, outcome="l_homicide", unit="sid", time="year", treated="post", window=(-5, 2)
    )
    return study.honest(anticipation_band(last_unaffected=-2, lower=0.15, upper=0.15))
