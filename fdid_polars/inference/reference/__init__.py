"""Reference bands: the bias that the researcher is prepared to allow for.

Each kind is one file here, with a ``Shape`` and the function that ``register`` gives it.
"""

from importlib import import_module
from pkgutil import iter_modules

from fdid_polars.inference.reference.anticipation import anticipation_band
from fdid_polars.inference.reference.band import ReferenceBand
from fdid_polars.inference.reference.combined import combined_band
from fdid_polars.inference.reference.drift import drift_band
from fdid_polars.inference.reference.fixed import NO_BAND, fixed_band
from fdid_polars.inference.reference.registry import KINDS
from fdid_polars.inference.reference.shape import FIXED_BAND, Shape
from fdid_polars.inference.reference.trend import trend_band

for _module in iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")

__all__ = [
    "FIXED_BAND",
    "KINDS",
    "NO_BAND",
    "ReferenceBand",
    "Shape",
    "anticipation_band",
    "combined_band",
    "drift_band",
    "fixed_band",
    "trend_band",
]
