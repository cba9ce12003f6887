"""Studies as versioned JSON. Every later release must still open every earlier version."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict
from datetime import date, datetime
from typing import Any, TypeVar

import numpy as np

from fdid_polars.base.arrays import frozen
from fdid_polars.base.errors import FileError
from fdid_polars.base.files import PathLike, Saved, read_bytes, write_atomically
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import either
from fdid_polars.base.provenance import Provenance, SourceVersion
from fdid_polars.base.record import (
    Cohort,
    CovariateBalance,
    CovariatePath,
    Joint,
    Means,
    Partner,
    RangeCounts,
    Record,
    SampleCount,
    SmallSample,
    TreatedWeight,
)

FORMAT = "fdid-study"
VERSION = 3

_Part = TypeVar("_Part", CovariatePath, SmallSample, TreatedWeight, Means, RangeCounts, Partner)


def save_record(record: Record, path: PathLike) -> Saved:
    study = encode(record)
    document = {"format": FORMAT, "version": VERSION, "sha256": _digest(study), "study": study}
    return write_atomically(path, json.dumps(document, allow_nan=False) + "\n")


def load_record(path: PathLike) -> Record:
    damaged = f"{path} is damaged, or is not a saved study. Restore it, or fit and save it again."
    content = read_bytes(path)
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise FileError(damaged) from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise FileError(damaged)
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise FileError(
            f"{path} has format version {version}, newer than this release reads ({VERSION}). "
            "Upgrade fdid-polars."
        )
    try:
        study = document["study"]
        if version in range(1, VERSION + 1) and document["sha256"] == _digest(study):
            return _decode(_migrated(study, document["version"]))
    except (KeyError, TypeError, ValueError) as error:
        raise FileError(damaged) from error
    raise FileError(damaged)


def encode(record: Record) -> dict[str, Any]:
    record = record.shareable()
    return {
        "outcome": record.outcome,
        "event_time": record.event_time.tolist(),
        "estimate": record.estimate.tolist(),
        "covariance": record.covariance.tolist(),
        "reference": record.reference,
        "df": record.df,
        "n_units": record.n_units,
        "n_clusters": record.n_clusters,
        "n_observations": record.n_observations,
        "warnings": list(record.warnings),
        "notices": [
            {"code": notice.code, "text": notice.text, "command_text": notice._command_text}
            for notice in record.notices
        ],
        "calendar": None if record.calendar is None else list(record.calendar),
        "settings": dict(record.settings),
        "sample": [row._asdict() for row in record.sample],
        "covariates": [_encode_part(path) for path in record.paths],
        "small_sample": record.small_sample and _encode_part(record.small_sample),
        "treated_weight": record.treated_weight and _encode_part(record.treated_weight),
        "balance": [_encode_fields(row._asdict()) for row in record.balance],
        "means": record.means and _encode_part(record.means),
        "range_counts": record.range_counts and _encode_part(record.range_counts),
        "joint": record.joint and _encode_joint(record.joint),
        "provenance": record.provenance and _encode_provenance(record.provenance),
        "cohorts": [
            {
                "period": _encode_period(cohort.period),
                "share": cohort.share.tolist(),
                "treated": list(cohort.treated),
                "controls": list(cohort.controls),
                "study": encode(cohort.record),
            }
            for cohort in record.cohorts
        ],
    }


def _decode(study: dict[str, Any]) -> Record:
    return Record(
        event_time=frozen(study["event_time"]),
        estimate=frozen(study["estimate"]),
        covariance=frozen(study["covariance"]),
        reference=study["reference"],
        df=study["df"],
        outcome=study["outcome"],
        n_units=study["n_units"],
        n_clusters=study["n_clusters"],
        notices=tuple(
            Notice(notice["code"], either(notice["text"], notice["command_text"]))
            for notice in study["notices"]
        ),
        calendar=None if study["calendar"] is None else tuple(study["calendar"]),
        settings=study["settings"],
        sample=tuple(SampleCount(**row) for row in study["sample"]),
        paths=tuple(_decode_part(CovariatePath, path) for path in study["covariates"]),
        cohorts=tuple(
            Cohort(
                period=_decode_period(cohort["period"]),
                share=frozen(cohort["share"]),
                treated=tuple(cohort["treated"]),
                controls=tuple(cohort["controls"]),
                record=_decode(cohort["study"]),
            )
            for cohort in study["cohorts"]
        ),
        n_observations=study["n_observations"],
        small_sample=study["small_sample"] and _decode_part(SmallSample, study["small_sample"]),
        treated_weight=study["treated_weight"]
        and _decode_part(TreatedWeight, study["treated_weight"]),
        balance=tuple(CovariateBalance(**row) for row in study["balance"]),
        means=study["means"] and _decode_part(Means, study["means"]),
        range_counts=study["range_counts"] and _decode_part(RangeCounts, study["range_counts"]),
        joint=study["joint"] and _decode_joint(study["joint"]),
        provenance=study["provenance"] and _decode_provenance(study["provenance"]),
    )


def _migrated(study: dict[str, Any], version: int) -> dict[str, Any]:
    """A study of an earlier version, and each of its cohorts, as the current version has it."""
    for migrate in (_from_version_1, _from_version_2)[version - 1 :]:
        study = migrate(study)
    cohorts = [{**one, "study": _migrated(one["study"], version)} for one in study["cohorts"]]
    return {**study, "cohorts": cohorts}


def _from_version_1(study: dict[str, Any]) -> dict[str, Any]:
    """Its warnings had no codes, and it lacks what only the panel could supply."""
    return {
        **study,
        **dict.fromkeys(("n_observations", "small_sample", "treated_weight")),
        "balance": [],
        "notices": [
            {"code": "version_1", "text": text, "command_text": text} for text in study["warnings"]
        ],
    }


def _from_version_2(study: dict[str, Any]) -> dict[str, Any]:
    """Each field that version 3 added, with the value that says that it is not known."""
    return {**study, **dict.fromkeys(("provenance", "means", "range_counts", "joint"))}


def _encode_joint(joint: Joint) -> dict[str, Any]:
    partners = {name: _encode_part(partner) for name, partner in joint.partners.items()}
    return {**vars(joint), "partners": partners}


def _decode_joint(saved: dict[str, Any]) -> Joint:
    partners = {name: _decode_part(Partner, one) for name, one in saved["partners"].items()}
    return Joint(**{**saved, "partners": partners})


def _encode_provenance(provenance: Provenance) -> dict[str, Any]:
    return {
        "version": provenance.version,
        "options": dict(provenance.options),
        "sources": [asdict(source) for source in provenance.sources],
    }


def _decode_provenance(saved: dict[str, Any]) -> Provenance:
    sources = tuple(SourceVersion(**source) for source in saved["sources"])
    return Provenance(saved["version"], saved["options"], sources)


def _digest(study: Any) -> str:
    return hashlib.sha256(json.dumps(study, sort_keys=True).encode()).hexdigest()


def _encode_part(part: _Part) -> dict[str, Any]:
    return _encode_fields(vars(part))


def _encode_fields(fields: dict[str, Any]) -> dict[str, Any]:
    """JSON has no NaN, so null stands for it."""
    return {
        name: np.where(np.isnan(value), np.array(None), value).tolist()
        if isinstance(value, np.ndarray | float)
        else value
        for name, value in fields.items()
    }


def _decode_part(kind: type[_Part], saved: dict[str, Any]) -> _Part:
    fields: dict[str, Any] = {
        name: frozen(value) if isinstance(value, list) else value for name, value in saved.items()
    }
    return kind(**fields)


def _encode_period(period: Any) -> Any:
    return {type(period).__name__: period.isoformat()} if isinstance(period, date) else period


def _decode_period(period: Any) -> Any:
    if not isinstance(period, dict):
        return period
    if "date" in period:
        return date.fromisoformat(period["date"])
    return datetime.fromisoformat(period["datetime"])
