"""Outcome regression (Heckman, Ichimura and Todd 1997)."""

from fdid_polars.estimate.estimators.adjusted import Adjusted


class Regression(Adjusted):
    """The treated units' change, less what the controls' regression predicts for them."""

    regresses, reweights = True, False
