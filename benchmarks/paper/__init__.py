"""The simulations of Fang and Liebl (2026), section 4 and appendix."""

import fdid_polars as fd

NOISES = ("Cov1", "Cov2")
UNITS = 200


def fit(design, units, seed):
    columns = {"outcome": "y", "unit": "unit", "time": "time", "group": "group", "start": 0}
    return fd.event_study(design.panel(units, seed), **columns, spacing="calendar")
