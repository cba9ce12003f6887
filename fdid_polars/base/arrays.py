"""Array types, and the matrix helpers that several rooms share."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Keys = NDArray[np.uint64]
Mask = NDArray[np.bool_]
Array = NDArray[Any]


def frozen(values: Any) -> Floats:
    array = np.array(values, dtype=np.float64)
    array.flags.writeable = False
    return array


def plain_number(value: Any) -> Any:
    """A numpy scalar as Python's own, which JSON can hold. Anything else stays as it is."""
    return value.item() if isinstance(value, np.generic) else value


def multiplied(left: Array, right: Array) -> Array:
    """``left @ right``. That operator holds the GIL where the result is small, like a sum."""
    return np.asarray(np.dot(left, right))


def square_root(covariance: Floats) -> Floats:
    """A square F with F F' = covariance, at any rank.

    It is the symmetric root of the correlation matrix, so it does not depend on the scale or on
    the signs of eigenvectors: seeded draws move smoothly with the covariance.
    """
    scale = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    divisor = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / divisor / divisor[:, None])
    values[values < 1e-15 * len(values) * values.max(initial=0.0)] = 0.0
    root = (vectors * np.sqrt(values)) @ vectors.T
    # Dropping negative eigenvalues, as in a rounded matrix, must not change the variances.
    lengths = np.linalg.norm(root, axis=1)
    return np.asarray(root * (scale / np.where(lengths > 0, lengths, 1.0))[:, None])
