"""A made-up register of workers, some of whom are laid off."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, Literal

import numpy as np
import polars as pl
from scipy import special

from fdid_polars.base.arrays import Floats, Ints, Mask
from fdid_polars.base.errors import ArgumentError, check_choice
from fdid_polars.base.files import PathLike, Saved, located
from fdid_polars.simulate.design import Design, parquet_writer, saved

# Layoffs fall where pay would have lagged anyway, so a study that does not match overstates losses.
_INDUSTRIES = np.array(
    [
        ("manufacturing", 0.10, -0.015, 0.9),
        ("construction", 0.00, -0.005, 0.5),
        ("retail", -0.25, 0.005, 0.0),
        ("health", -0.05, 0.020, -0.9),
        ("finance", 0.25, 0.025, -0.6),
    ],
    dtype=[("name", "U13"), ("log_pay", "f8"), ("yearly_growth", "f8"), ("layoff_log_odds", "f8")],
)
_AGES_IN_FIRST_YEAR = (25, 40)
_TENURED_YEARS = 3
_JOB_ENDS = 0.08
"""The yearly chance, apart from layoffs."""
_JOBLESS_AFTER_JOB_ENDS = 0.4
_UNTENURED_SHARE_OF_LOSS = 0.5


@dataclass(frozen=True, eq=False)
class _Workers:
    """What never changes, one value for each worker."""

    birth_year: Ints
    is_woman: Mask
    industry: Ints
    """A row of ``_INDUSTRIES``."""
    layoff: Ints
    """0 for those who are never laid off."""


@dataclass(frozen=True)
class RegisterDesign(Design):
    """A yearly register of workers, in which a layoff costs a known percentage of earnings.

    Older workers, men and those in declining industries are laid off more often, and their
    earnings would have grown less anyway. So trends are parallel only within the strata of
    ``birth_year``, ``sex`` and ``industry``. Workers who are not ``tenured`` in the year before
    their layoff lose half as much as ``beta`` says.

    The columns are ``person``, ``year``, ``earnings`` (0 in a year without work), ``layoff`` (its
    year, or null), ``birth_year``, ``sex`` ("f" or "m"), ``industry``, ``tenure`` (full years in
    the present job) and ``tenured`` (three or more).

    Parameters
    ----------
    first_year : int, default 2005
        The first year of the register.
    periods : int, default 16
        How many years it covers.
    layoffs : sequence of int, default (2010, 2011, 2012, 2013, 2014)
        The years in which workers are laid off.
    risk : float, default 0.2
        The chance of a layoff in any of those years, for a worker in the middle of the strata.
    loss_women : float, default 30
        The percentage of earnings that tenured women lose in the year of the layoff. The loss
        then fades to two fifths of that.
    loss_men : float, default 20
        The same for men.

    Examples
    --------
    >>> design = RegisterDesign()
    >>> design.panel(1000).shape
    (16000, 9)
    >>> design.beta([-1, 0, 1], sex="f").round(1).tolist()
    [0.0, -30.0, -24.6]
    """

    first_year: int = 2005
    periods: int = 16
    layoffs: Sequence[int] = (2010, 2011, 2012, 2013, 2014)
    risk: float = 0.2
    loss_women: float = 30.0
    loss_men: float = 20.0

    def __post_init__(self) -> None:
        if not (len(self.layoffs) and all(year in self.years[1:] for year in self.layoffs)):
            raise ArgumentError(
                f"layoffs={self.layoffs!r} must be years from {self.first_year + 1} to "
                f"{self.first_year + self.periods - 1}."
            )
        if not 0 < self.risk < 1:
            raise ArgumentError(f"risk={self.risk!r} is a chance: give a number between 0 and 1.")
        if not (0 <= self.loss_women <= 100 and 0 <= self.loss_men <= 100):
            raise ArgumentError("loss_women and loss_men are percentages: give 0 to 100.")

    @property
    def years(self) -> range:
        """The years that the register covers."""
        return range(self.first_year, self.first_year + self.periods)

    def beta(self, times: Any, sex: Literal["f", "m"]) -> Floats:
        """The true effect on workers who were tenured in the year before their layoff.

        Parameters
        ----------
        times : array_like
            Years since the layoff.
        sex : {"f", "m"}
            Women or men.

        Returns
        -------
        numpy.ndarray
            The change in mean earnings, zeros included, in percent of the mean without a layoff.
        """
        check_choice("sex", sex, ("f", "m"))
        times = np.asarray(times, dtype=float)
        first_loss = self.loss_women if sex == "f" else self.loss_men
        return np.where(times >= 0, -first_loss * (0.4 + 0.6 * 0.7 ** np.maximum(times, 0)), 0.0)

    def write_years(self, folder: PathLike, units: int, seed: int = 0) -> Saved:
        """Write the same panel as ``panel`` in one Parquet file a year, as registers come.

        Parameters
        ----------
        folder : str or path
            Gets ``2005.parquet`` and so on, each sorted by person. Files of those names are
            replaced. A local folder must hold no other Parquet file.
        units : int
            How many workers to draw. Any number fits in memory.
        seed : int, default 0
            The same seed gives the same panel.

        Returns
        -------
        pathlib.Path or str
            The folder or its URL, which ``event_study`` takes as its data.
        """
        place, names = located(folder), {year: f"{year}.parquet" for year in self.years}
        present = {file.name for file in Path(place).expanduser().glob("*.parquet")}
        if others := present - set(names.values()):
            raise ArgumentError(
                f"{place} holds {min(others)}, which would be read as part of the register. "
                "Choose an empty folder."
            )
        chunks = self.chunks(units, seed)
        first = next(chunks)
        with ExitStack() as files:
            writers = {
                year: files.enter_context(parquet_writer(place / name, first))
                for year, name in names.items()
            }
            for chunk in chain([first], chunks):
                for year, write in writers.items():
                    write(chunk.filter(year=year))
        return saved(folder)

    def _draw(self, ids: Ints, generator: np.random.Generator, seed: int) -> pl.DataFrame:
        workers, years = self._workers(len(ids), generator), np.array(self.years)
        shape = len(ids), len(years)

        # Careers without a layoff. Given the strata, they say nothing of who is laid off.
        job_ends = generator.random(shape) < _JOB_ENDS
        jobless = job_ends & (generator.random(shape) < _JOBLESS_AFTER_JOB_ENDS)
        years_as_adult = self.first_year - workers.birth_year - 18
        first_tenure = np.minimum(generator.geometric(0.15, len(ids)), years_as_adult)
        tenure = _tenure(first_tenure, job_ends)
        earnings = self._pay(workers, tenure, generator) * ~jobless

        # Half the loss comes as years without work, and the rest as lower pay.
        loss = self._share_lost(workers, tenure)
        displaced = generator.random(shape) < loss / 2
        earnings *= ~displaced * (1 - loss) / (1 - loss / 2)
        tenure = _tenure(first_tenure, job_ends | displaced | (years == workers.layoff[:, None]))

        facts = pl.DataFrame(
            {
                "person": ids,
                "layoff": pl.Series(workers.layoff).replace(0, None),
                "birth_year": workers.birth_year,
                "sex": np.where(workers.is_woman, "f", "m"),
                "industry": _INDUSTRIES["name"][workers.industry],
            }
        )
        return facts[np.repeat(np.arange(len(ids)), len(years))].select(
            "person",
            pl.Series("year", np.tile(years, len(ids))),
            pl.Series("earnings", earnings.round().ravel()),
            pl.exclude("person"),
            pl.Series("tenure", tenure.ravel()),
            pl.Series("tenured", tenure.ravel() >= _TENURED_YEARS),
        )

    def _workers(self, count: int, generator: np.random.Generator) -> _Workers:
        age = generator.integers(*_AGES_IN_FIRST_YEAR, count)
        is_woman = generator.random(count) < 0.5
        industry = generator.integers(len(_INDUSTRIES), size=count)
        log_odds = (
            special.logit(self.risk)
            + _INDUSTRIES["layoff_log_odds"][industry]
            + 0.06 * (age - np.mean(_AGES_IN_FIRST_YEAR))
            + np.where(is_woman, -0.15, 0.15)
        )
        is_laid_off = generator.random(count) < special.expit(log_odds)
        return _Workers(
            birth_year=self.first_year - age,
            is_woman=is_woman,
            industry=industry,
            layoff=np.where(is_laid_off, generator.choice(self.layoffs, count), 0),
        )

    def _pay(self, workers: _Workers, tenure: Ints, generator: np.random.Generator) -> Floats:
        """A year's earnings for those in work, by worker and year."""
        elapsed, industry = np.arange(self.periods), _INDUSTRIES[workers.industry]
        age = np.array(self.years) - workers.birth_year[:, None]
        own_level = generator.normal(scale=0.3, size=len(age))
        level = own_level + industry["log_pay"] - 0.15 * workers.is_woman
        growth = industry["yearly_growth"] + 0.004 * workers.is_woman
        log_pay = (
            level[:, None]
            + np.outer(growth, elapsed)
            - 0.0008 * (age - 50) ** 2
            + 0.02 * np.minimum(tenure, 5)
            + generator.normal(scale=0.04, size=age.shape).cumsum(axis=1)
            + generator.normal(scale=0.08, size=age.shape)
        )
        return np.asarray(42_000 * np.exp(log_pay))

    def _share_lost(self, workers: _Workers, tenure: Ints) -> Floats:
        """The expected loss, by worker and year."""
        is_laid_off = workers.layoff > 0
        since = np.array(self.years) - workers.layoff[:, None]
        percent = np.where(workers.is_woman[:, None], self.beta(since, "f"), self.beta(since, "m"))
        was_tenured = ((since == -1) & (tenure >= _TENURED_YEARS)).any(axis=1)
        exposure = is_laid_off * np.where(was_tenured, 1.0, _UNTENURED_SHARE_OF_LOSS)
        return np.asarray(-percent / 100 * exposure[:, None])


def _tenure(first: Ints, job_ends: Mask) -> Ints:
    """Years since the present job began, by worker and year."""
    elapsed = np.arange(job_ends.shape[1])
    began = np.maximum.accumulate(np.where(job_ends, elapsed, -first[:, None]), axis=1)
    return np.asarray(elapsed - began)
