"""What a fitted pyfixest or statsmodels regression holds, in one form."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fdid_polars.base.arrays import Floats
from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.notices import Notice

_ZERO_EIGENVALUE = 1e-12
_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class Regression:
    """Named coefficients, and what the model shows of how they were identified."""

    names: list[str]
    estimate: Floats
    covariance: Floats
    df: float | None
    outcome: str | None
    factors: list[list[Any]]
    """All levels of each factor in the formula, the omitted one among them."""
    dropped: Mapping[str, frozenset[str] | None] = field(default_factory=dict)
    """For each term dropped as collinear, the terms that absorbed it; None if that is unknown."""
    arbitrary: frozenset[str] = frozenset()
    """Collinear terms that were kept, and got whatever a pseudo-inverse gave them."""
    notices: tuple[Notice, ...] = ()

    def unidentified(self, reference_term: str | None = None) -> frozenset[str]:
        """Terms whose value the data do not settle. The reference may have been dropped."""
        absorbing = (terms or () for name, terms in self.dropped.items() if name != reference_term)
        return self.arbitrary.union(self.dropped, *absorbing)


def read_regression(model: Any) -> Regression:
    """The parts of a fitted model, found without importing its package."""
    if hasattr(model, "coef") and hasattr(model, "_vcov"):
        return _from_pyfixest(model)
    if hasattr(model, "params") and hasattr(model, "cov_params"):
        return _from_statsmodels(model)
    if type(model).__name__ == "LPDID":
        raise ArgumentError(
            "pyfixest's lpdid runs one regression for each event time, so it holds no covariance "
            "of its estimates, and bands cannot be made from errors alone. Fit the panel with "
            "event_study(controls='not_yet', window='all')."
        )
    raise ArgumentError(
        f"A {type(model).__name__} is not one fitted pyfixest, statsmodels or diff-diff model. "
        "Pass one, or give its numbers to EventStudy.from_estimates."
    )


def _from_pyfixest(model: Any) -> Regression:
    estimate = model.coef()
    names = [str(name) for name in estimate.index]
    specs = getattr(model, "_model_spec", None)
    parts = getattr(specs, "_flatten", lambda: [specs])()  # Outcome, regressors, fixed effects.
    notices = []
    if getattr(model, "_method", None) == "did2s":
        text = (
            "The estimates of did2s are not differences from one period, as reference bands and "
            "robust intervals assume: they are measured against all untreated rows, so a trend "
            "before treatment shows as an effect. Fit the panel with event_study."
        )
        notices.append(Notice("other_baseline", text))
    return Regression(
        names=names,
        estimate=np.asarray(estimate),
        covariance=np.asarray(model._vcov),
        df=getattr(model, "_df_t", None),
        outcome=getattr(model, "_depvar", None),
        factors=_factors(*parts),
        dropped=_absorbing_terms(model, names),
        notices=tuple(notices),
    )


def _from_statsmodels(results: Any) -> Regression:
    model = results.model
    names = [str(name) for name in model.exog_names]
    df = getattr(results, "df_resid_inference", results.df_resid) if results.use_t else None
    return Regression(
        names=names,
        estimate=np.asarray(results.params),
        covariance=np.asarray(results.cov_params()),
        df=df,
        outcome=model.endog_names,
        factors=_factors(*(getattr(model.data, at, None) for at in ("model_spec", "design_info"))),
        arbitrary=frozenset(names[column] for column in _collinear_columns(results)),
    )


def _factors(*specs: Any) -> list[list[Any]]:
    """From patsy's design information or formulaic's model specifications."""
    factors: list[list[Any]] = []
    for spec in specs:
        infos = getattr(spec, "factor_infos", {}).values()
        factors += [list(info.categories) for info in infos if info.categories]
        for _, state in getattr(spec, "encoder_state", {}).values():
            factors += _categories(state)
    return factors


def _categories(state: Mapping[str, Any]) -> Iterator[list[Any]]:
    """pyfixest's i() keeps a state for each of its variables inside its own."""
    for key, value in state.items():
        if key == "categories":
            yield list(value)
        elif isinstance(value, Mapping):
            yield from _categories(value)


def _absorbing_terms(model: Any, kept: list[str]) -> dict[str, frozenset[str] | None]:
    """Regress each dropped column on the kept ones, net of the fixed effects."""
    dropped = [str(name) for name in getattr(model, "_collin_vars", None) or ()]
    design = getattr(model, "_Xd", None)  # Lean and non-linear models do not keep it.
    if not dropped or design is None:
        return dict.fromkeys(dropped)
    regressors, targets = design[kept].to_numpy(float), design[dropped].to_numpy(float)
    slopes = np.linalg.lstsq(regressors, targets, rcond=None)[0]
    contributions = np.abs(slopes) * np.linalg.norm(regressors, axis=0)[:, None]
    # A column that the fixed effects absorb is not quite 0, since demeaning is iterative.
    matters = contributions > _ROUNDING * (np.linalg.norm(targets, axis=0) + 10)
    return {
        name: frozenset(kept[row] for row in np.flatnonzero(matters[:, column]))
        for column, name in enumerate(dropped)
    }


def _collinear_columns(results: Any) -> list[int]:
    """Those that take part in the null space of X'X, which its pseudo-inverse shares."""
    design = getattr(results.model, "exog", None)
    inverse = getattr(results, "normalized_cov_params", None)
    if design is None and inverse is None:
        return []
    gram = np.asarray(inverse if design is None else design.T @ design, dtype=float)
    lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    null_space = vectors[:, values < _ZERO_EIGENVALUE * values[-1]]
    return np.flatnonzero(np.linalg.norm(null_space, axis=1) > _ROUNDING).tolist()
