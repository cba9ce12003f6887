"""difference: one study less another, as a study of its own."""

from __future__ import annotations

from collections.abc import Sequence

from fdid_polars.api.draws import DifferenceDraws, TermDraws
from fdid_polars.api.study import EventStudy
from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.notices import emit
from fdid_polars.inference.derived import history
from fdid_polars.inference.derived.difference import Difference, subtracted


def difference(
    a: EventStudy, b: EventStudy, independent: bool = False, *, names: Sequence[str] | None = None
) -> EventStudy:
    """One study less another, with bands and both verdicts like any study.

    The two must come from one call of ``event_study`` with ``joint=True``, as two outcomes or two
    levels of ``by``. The errors then allow for the units and clusters that they share. They may
    have been saved, cropped, binned or rescaled since.

    Parameters
    ----------
    a, b : EventStudy
        With the same reference period and scale. The result is ``a`` less ``b``.
    independent : bool, default False
        Take the studies to share no unit and no cluster, and add their covariances. This works
        for any two studies, imported ones too.
    names : (str, str), optional
        What to call the two in titles, captions and notices, such as ``("women", "men")``.

    Returns
    -------
    EventStudy
        On the event times that both have. A difference between percent effects is in percentage
        points. It has no cohorts and no means, and a count is None where the overlap of the two
        samples is not known.

    Examples
    --------
    >>> women = EventStudy.from_estimates([0], [1.0], [[0.09]], outcome="pay")
    >>> men = EventStudy.from_estimates([0], [0.25], [[0.16]], outcome="pay")
    >>> gap = difference(women, men, independent=True, names=("women", "men"))
    >>> gap.estimate.tolist(), gap.std_error.tolist()
    ([0.0, 0.75], [0.0, 0.5])
    >>> str(gap).splitlines()[0]
    'Event study of pay, women less men'
    """
    for study in (a, b):
        if not isinstance(study, EventStudy):
            raise ArgumentError(
                f"difference takes two studies, not a {type(study).__name__}. Give two entries of "
                "the dict that event_study returns, or an honest result's .study."
            )
    if not isinstance(independent, bool):
        raise ArgumentError(f"independent={independent!r} must be True or False.")
    found = subtracted(a._record, b._record, independent, _checked(names))
    held = {notice.code for study in (a, b) for notice in study.notices}
    emit(notice for notice in found.record.notices if notice.code not in held)
    return EventStudy(found.record, _draws(a, b, found, independent))


def _checked(names: Sequence[str] | None) -> Sequence[str] | None:
    is_pair = isinstance(names, list | tuple) and len(names) == 2
    if names is None or (is_pair and all(isinstance(one, str) and one.strip() for one in names)):
        return names
    raise ArgumentError(f"names={names!r} must be two texts, as in ('women', 'men').")


def _draws(
    a: EventStudy, b: EventStudy, found: Difference, independent: bool
) -> DifferenceDraws | None:
    if a._resampler is None or b._resampler is None or found.score_factors is None:
        return None
    of_a, of_b = found.score_factors
    return DifferenceDraws(
        TermDraws(a._resampler, of_a * history.averaging(found.record, a.event_time)),
        TermDraws(b._resampler, of_b * history.averaging(found.record, b.event_time)),
        independent,
    )
