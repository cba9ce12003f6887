"""Studies as versioned JSON. Every later release must still open every earlier version."""

from __future__ import annotations

import hashlib
import json
import math
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from fdid_polars.base.arrays import Floats, frozen
from fdid_polars.base.errors import FileError
from fdid_polars.base.files import PathLike, write_atomically
from fdid_polars.base.notices import Notice
from fdid_polars.base.record import Cohort, CovariatePath, Record, SampleCount

FORMAT = "fdid-study"
VERSION = 1


def save_record(record: Record, path: PathLike) -> Path:
    study = encode(record)
    document = {"format": FORMAT, "version": VERSION, "sha256": _digest(study), "study": study}
    return write_atomically(path, json.dumps(document, allow_nan=False) + "\n")


def load_record(path: PathLike) -> Record:
    damaged = f"{path} is damaged, or is not a saved study. Restore it, or fit and save it again."
    try:
        document = json.loads(Path(path).expanduser().read_bytes())
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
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
        if version == VERSION and document["sha256"] == _digest(document["study"]):
            return _decode(document["study"])
    except (KeyError, TypeError, ValueError) as error:
        raise FileError(damaged) from error
    raise FileError(damaged)


def encode(record: Record) -> dict[str, Any]:
    return {
        "outcome": record.outcome,
        "event_time": record.event_time.tolist(),
        "estimate": record.estimate.tolist(),
        "covariance": record.covariance.tolist(),
        "reference": record.reference,
        "df": record.df,
        "n_units": record.n_units,
        "n_clusters": record.n_clusters,
        "warnings": list(record.warnings),
        "calendar": None if record.calendar is None else list(record.calendar),
        "settings": dict(record.settings),
        "sample": [row._asdict() for row in record.sample],
        "covariates": [
            {
                "name": path.name,
                "estimate": _nulls(path.estimate),
                "std_error": _nulls(path.std_error),
            }
            for path in record.paths
        ],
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
        frozen(study["event_time"]),
        frozen(study["estimate"]),
        frozen(study["covariance"]),
        study["reference"],
        study["df"],
        study["outcome"],
        study["n_units"],
        study["n_clusters"],
        tuple(Notice("version_1", text) for text in study["warnings"]),
        None if study["calendar"] is None else tuple(study["calendar"]),
        study["settings"],
        tuple(SampleCount(**row) for row in study["sample"]),
        tuple(
            CovariatePath(path["name"], frozen(path["estimate"]), frozen(path["std_error"]))
            for path in study["covariates"]
        ),
        tuple(
            Cohort(
                _decode_period(cohort["period"]),
                frozen(cohort["share"]),
                tuple(cohort["treated"]),
                tuple(cohort["controls"]),
                _decode(cohort["study"]),
            )
            for cohort in study["cohorts"]
        ),
    )


def _digest(study: Any) -> str:
    return hashlib.sha256(json.dumps(study, sort_keys=True).encode()).hexdigest()


def _nulls(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in np.asarray(values).tolist()]


def _encode_period(period: Any) -> Any:
    return {type(period).__name__: period.isoformat()} if isinstance(period, date) else period


def _decode_period(period: Any) -> Any:
    if not isinstance(period, dict):
        return period
    if "date" in period:
        return date.fromisoformat(period["date"])
    return datetime.fromisoformat(period["datetime"])
