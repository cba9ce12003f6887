"""How few units a skewed dose leaves to estimate its slope, and whether they are the noisy ones.

A draw's part in the slope is a_c, its share of sum w D~^2.
"""

from __future__ import annotations

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument
from fdid_polars.design.sides import Wave
from fdid_polars.estimate.cells import Cells
from fdid_polars.estimate.tallies import CurveSums
from fdid_polars.steps.columns import Column, added_up, indicator, inverse, is_zero
from fdid_polars.steps.scoring import Draws, Inner, Product

_PLENTY = 100
"""From this effective number of draws on, uneven noise among them does little harm."""
_NOISIER = 2.5
"""As a ratio of variances."""
_MANY_UNITS = 100_000


def may_matter(cells: Cells) -> bool:
    """Among very many unclustered units, the jackknife's own shares give about the same df."""
    is_large = cells.treated.min() > _MANY_UNITS and cells.layout.options.cluster is None
    return cells.layout.dose is None and not is_large


def dose_layer(wave: Wave) -> str:
    return f"dose share {wave.value}"


def dose_products(
    waves: tuple[Wave, ...], draws: Draws, squared_score: Column
) -> dict[str, Product]:
    shares = {dose_layer(wave): draws[dose_layer(wave)] for wave in waves}
    products: dict[str, Product] = {name: Inner(share, share) for name, share in shares.items()}
    if not is_zero(share := added_up(shares.values())):
        # A score's variance is a_c times that of the draw's noise, up to a factor common to all.
        products["noise"] = Inner(squared_score, inverse(share))
        products["weighted noise"] = Inner(squared_score, 1 / len(waves))
        products["dose draws"] = Inner(indicator(share > 0))
    return products


def effective_draws(sums: CurveSums) -> Floats:
    """By column, 1 / sum a_c^2; in cross-sections, that of the thinner wave."""
    squares = [sums.vector(dose_layer(wave)) for wave in sums.curve.cells.design.waves]
    return np.asarray(1 / np.max(squares, axis=0))


def dose_notices(sums: CurveSums) -> list[Notice]:
    """Degrees of freedom suppose equal noise, and are too many if extreme doses are noisier."""
    mean_noise = sums.vector("noise") / sums.vector("dose draws")
    if not (known := mean_noise > 0).any():
        return []
    excess = np.mean(sums.vector("weighted noise")[known] / mean_noise[known])
    if excess < _NOISIER or effective_draws(sums).min() >= _PLENTY:
        return []
    text = (
        f"The dose {sums.curve.cells.layout.options.treatment!r} is skewed, so a few extreme doses "
        f"decide the estimate, and their outcomes are {np.sqrt(excess):.1f} times as noisy as the "
        "average. Even the strict verdict may then reject a true null too often. Use the log or "
        f"the rank of the dose, or give the noisier units less weight with {argument('weights')}."
    )
    return [Notice("skewed_dose", text)]
