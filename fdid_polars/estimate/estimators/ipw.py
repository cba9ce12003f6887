"""Inverse probability weighting (Abadie 2005), with weights scaled to sum to 1."""

from fdid_polars.estimate.estimators.adjusted import Adjusted


class Ipw(Adjusted):
    """The treated units' change, less that of controls weighted by their odds of treatment."""

    regresses, reweights = False, True
