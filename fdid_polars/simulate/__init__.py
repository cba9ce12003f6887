"""Seeded panels with known effects: the paper's designs, staggered adoption, and a register.

Examples
--------
>>> from fdid_polars import simulate
>>> simulate.PaperDesign(effect="ATT2", noise="Cov2").panel(200, seed=1).shape
(4200, 4)
"""

from fdid_polars.simulate.paper import PaperDesign
from fdid_polars.simulate.register import RegisterDesign
from fdid_polars.simulate.staggered import StaggeredDesign

__all__ = ["PaperDesign", "RegisterDesign", "StaggeredDesign"]
