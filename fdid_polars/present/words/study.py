"""What a study rests on: estimator, sample and errors, and the cautions that travel with it."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import counted
from fdid_polars.base.record import Record
from fdid_polars.inference.derived import history
from fdid_polars.present.words import design, names
from fdid_polars.present.words.numbers import merged, series

ESTIMATORS = {
    "fwl": "linear regression (FWL)",
    "regression": "outcome regression",
    "ipw": "inverse probability weighting",
    "doubly_robust": "the doubly robust estimator",
}
ERRORS = {"sandwich": "Standard", "jackknife": "Jackknife standard", "pooled": "Pooled standard"}
POOLED_ASSUMPTION = "Pooled errors assume that treated clusters are as noisy as the controls."
_CAUTIONS = {
    "drift_leaves_band": "The drift before treatment would by itself leave the reference band.",
    "band_excludes_zero": "The reference band excludes zero, and signs are relative to it.",
    "pooled_errors": POOLED_ASSUMPTION,
    "independent_cohorts": "Errors ignore that cohorts share controls, and may be too small.",
    "no_variance": "An interval without width says nothing about uncertainty.",
    "singular_covariance": "The estimates' covariance is singular.",
    "version_1": "The fit gave warnings, which the saved study holds.",
    "dominant_value": "One outlying value dominates the variance.",
    "overlap": "Treated and controls overlap poorly in their covariates.",
    "controls_unmatched": "Some controls resemble none of the treated, and get no weight.",
    "covariate_dropped": "A covariate was dropped from some comparisons.",
    "cohorts_left_out": "Some cohorts are left out.",
    "empty_cells": "Some cohorts are missing at some event times.",
    "uneven_periods": "Periods are unevenly spaced, and event time counts them alike.",
    "thin_strata": "Many strata have few controls, so errors may be too small.",
    "unmatched_treated": "Treated units without a control in their stratum are left out.",
    "read_after_reference": "Some covariates, weights or strata were read after the reference.",
    "cells_skipped": "Some comparisons could not be estimated, and are left out.",
    "small_cells": "Comparisons with too few units are left out.",
    "percent_of_zero": "The counterfactual mean is near zero, so a percent of it means little.",
    "negative_counterfactual": "The counterfactual mean is negative, so a rise shows as a negative "
    "percent.",
    "switching_path": "An effect is that of the whole path of treatment since its first change.",
    "cohort_mix": "The two studies weight the cohorts differently, which may explain a difference.",
    "not_independent": "The two studies share units or clusters, which these errors ignore.",
}


def heading(record: Record, kind: str = "Event study") -> str:
    return f"{kind} of {outcome}" if (outcome := names.outcome(record)) else kind


def is_imported(record: Record) -> bool:
    """Such a study has no settings from a fit. A difference is one if both its studies are."""
    if history.is_difference(record):
        return all(is_imported(term.record) for term in history.terms(record))
    return not record.settings.keys() - history.ADDED


def cross_sections(record: Record) -> bool:
    """Version 1 files name no unit, and are panels."""
    return record.settings.get("unit", "") is None


def noun(record: Record) -> str:
    return "row" if cross_sections(record) else "unit"


def estimator_kind(record: Record) -> str:
    return str(record.settings.get("estimator", "fwl"))


def errors_kind(record: Record) -> str:
    return str(record.settings.get("errors", "sandwich"))


def counts(record: Record) -> dict[str, int | None]:
    """Without a cluster column, each unit of a panel is a cluster."""
    rows = cross_sections(record)
    units = None if rows else record.n_units
    return {
        "observation": record.n_observations or (record.n_units if rows else None),
        "unit": units,
        "cluster": record.n_clusters or (units if _clusters_are_units(record) else None),
    }


def _clusters_are_units(record: Record) -> bool:
    if history.is_difference(record):
        return all(_clusters_are_units(term.record) for term in history.terms(record))
    is_clustered = record.settings.get("cluster") or record.settings.get("clustered_by_stratum")
    return not (is_imported(record) or is_clustered)


def estimator(record: Record) -> list[str]:
    """Who is compared with whom and how, in as many sentences as the design needs."""
    return _estimator(record, len(record.cohorts))


def _estimator(record: Record, n_cohorts: int | None) -> list[str]:
    if history.is_difference(record):
        own = _of_terms(record, lambda term: _estimator(term.record, term.n_cohorts))
        binned = design.summaries(record)
        return [design.subtraction(record), *(one for one in own if one not in binned), *binned]
    return [_method(record, n_cohorts), *design.sentences(record), *design.summaries(record)]


def _of_terms(record: Record, describe: Callable[[history.Term], list[str]]) -> list[str]:
    """What a difference's studies share is said once, and the rest under each one's name."""
    titles = names.terms(record) or ("first study", "second study")
    return merged(dict(zip(titles, map(describe, history.terms(record)), strict=True)))


def _method(record: Record, n_cohorts: int | None) -> str:
    settings = record.settings
    if is_imported(record):
        return "The estimates and their covariance were made elsewhere."
    data = " from repeated cross-sections" * cross_sections(record)
    parts = [design.comparison(record, "group" if cross_sections(record) else "unit", data)]
    if n_cohorts is not None and n_cohorts > 1:
        kind = "cohorts" if settings.get("switching") else "adoption cohorts"
        parts.append(f"averaged over {n_cohorts} {kind} by their size")
    if settings["weights"]:
        parts.append(f"weighted by {names.label(record, settings['weights'])}")
    if settings["covariates"]:
        parts.append(f"adjusted {_for_covariates(record, 12)}")
    elif estimator_kind(record) not in ESTIMATORS:  # Without covariates, only those are all alike.
        parts.append(f"by {_estimator_name(record)}")
    return ", ".join(parts) + "."


def adjustment(record: Record) -> str:
    return f"Adjusted {_for_covariates(record, 4)}." if record.settings.get("covariates") else ""


def _for_covariates(record: Record, most: int) -> str:
    covariates = [names.label(record, one) for one in record.settings["covariates"]]
    return f"for {series(covariates, most)} by {_estimator_name(record)}"


def _estimator_name(record: Record) -> str:
    kind = estimator_kind(record)
    return str(ESTIMATORS.get(kind) or record.settings.get("estimator_text") or kind)


def errors_name(record: Record) -> str:
    """A kind of errors that is not built in may bring its own wording."""
    kind = errors_kind(record)
    return kind if kind in ERRORS else str(record.settings.get("errors_text") or kind)


def sample(record: Record) -> str:
    """A difference gives each study's too, since their overlap is not always known."""
    sentences = [f"The sample has {facts}."] if (facts := _sample_facts(record)) else []
    return " ".join(filter(None, [*sentences, term_samples(record)]))


def term_samples(record: Record) -> str:
    facts = [_sample_facts(term.record) for term in history.terms(record)]
    if not facts or not all(facts):
        return ""
    if facts[0] == facts[1]:
        return f"Each study has {facts[0]}."
    return f"The first study has {facts[0]}, and the second {facts[1]}."


def _sample_facts(record: Record) -> str:
    known = counts(record) | {"cluster": record.n_clusters}
    return series([counted(count, noun) for noun, count in known.items() if count is not None])


def timing(record: Record) -> str:
    times, spans = record.event_time, history.spans(record)
    reference = f"{record.reference:g}"
    if record.calendar:
        reference += f" ({record.calendar[times.tolist().index(record.reference)]})"
    return (
        f"Event times run from {spans[0][0]:g} to {spans[-1][1]:g}; the reference is {reference}."
    )


def errors(record: Record) -> str:
    settings, kind = record.settings, errors_kind(record)
    if is_imported(record):
        if record.df is None:
            return "Intervals use normal quantiles."
        return f"Intervals use t quantiles with {record.df:g} degrees of freedom."
    if history.is_difference(record):
        return " ".join(_of_terms(record, lambda term: [errors(term.record)]))
    if settings.get("clustered_by_stratum"):
        how = "clustered by stratum"
    elif settings["cluster"] or not cross_sections(record):
        column = settings["cluster"] or settings.get("unit", "unit")
        how = f"clustered by {names.label(record, column)}"
    else:
        how = "robust to heteroskedasticity"
    if settings["cohort_covariance"] == "independent" and len(record.cohorts) > 1:
        how += ", and take the cohorts as independent"
    name = (
        f"{ERRORS[kind]} errors" if kind in ERRORS else f"Standard errors ({errors_name(record)})"
    )
    return f"{name} are {how}." + f" {POOLED_ASSUMPTION}" * (kind == "pooled")


def basis(record: Record) -> list[str]:
    sentences = [*estimator(record), sample(record), timing(record), errors(record)]
    return [sentence for sentence in sentences if sentence]


def cautions(
    record: Record,
    notices: Iterable[Notice],
    affected: str = "intervals",
    fault: str = "narrow",
) -> list[str]:
    """A figure travels without its study, so the doubts that bear on what it shows go with it.

    ``affected`` names what is drawn with the study's own errors.
    """
    codes = {notice.code for notice in notices}
    codes |= {"pooled_errors"} if errors_kind(record) == "pooled" else set()
    found = [text for code, text in _CAUTIONS.items() if code in codes]
    if codes & {"few_clusters", "few_clusters_uncorrected"}:
        few = f"{noun(record)}s" if _clusters_are_units(record) else "clusters"
        found.insert(0, f"Some estimates rest on few {few}, so {affected} may be too {fault}.")
    return found
