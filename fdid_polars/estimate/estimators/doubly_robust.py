"""The doubly robust estimator (Sant'Anna and Zhao 2020)."""

from fdid_polars.estimate.estimators.adjusted import Adjusted


class DoublyRobust(Adjusted):
    """Reweights the regression's residuals. In cross-sections, their locally efficient form."""

    regresses = reweights = regresses_treated = True
