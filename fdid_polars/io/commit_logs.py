"""Logs that say which of a folder's files count, since failed and replaced ones stay there too.

A file that a log rules out is passed over. One on which the logs are silent is refused.
"""

from __future__ import annotations

import io
import json
import re
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import takewhile
from urllib.parse import unquote

from fdid_polars.base.errors import FileError
from fdid_polars.io import paths
from fdid_polars.io.trees import Tree, if_allowed

_TRANSACTION = re.compile(r"-tid-(\d+)-")
_MALFORMED = (ValueError, KeyError, TypeError, AttributeError)


@dataclass(frozen=True)
class Log:
    """Files are named by their paths from the folder that holds the log."""

    path: str
    added: frozenset[str]
    removed: frozenset[str] = frozenset()
    transactions: frozenset[str] = frozenset()
    """Of the files that carry one of these in their names, only those added count."""
    is_complete: bool = False
    """Only the files added count."""

    def counts(self, name: str) -> bool | None:
        """None if the log does not say."""
        if name in self.removed:
            return False
        if name in self.added:
            return True
        transaction = _TRANSACTION.search(name)
        if self.is_complete or (transaction and transaction[1] in self.transactions):
            return False
        return None


@dataclass
class CommitLogs:
    tree: Tree
    _by_folder: dict[str, list[Log]] = field(default_factory=dict)

    def counts(self, path: str) -> bool:
        """Also where the file is reached through a link."""
        return all(map(self._counts, dict.fromkeys([path, self.tree.real(path)])))

    def _counts(self, path: str) -> bool:
        names = paths.parts(path)
        for depth, folder in enumerate(paths.parents(path), 1):
            for log in self._logs(folder, beside_data=depth == 1):
                if (verdict := log.counts("/".join(names[-depth:]))) is None:
                    raise FileError(
                        f"{path} is not in the log {log.path}, so it may be left from a failed or "
                        "earlier write. Move it away, or remove the log if that is out of date."
                    )
                if not verdict:
                    return False
            if "=" not in paths.name_of(folder):  # The table's root: above it are no more keys.
                break
        return True

    def _logs(self, folder: str, beside_data: bool) -> list[Log]:
        if folder not in self._by_folder:
            names: list[str] = []
            with if_allowed():
                names = self.tree.names(folder)
            found = [
                self._databricks(folder, names, beside_data),
                self._spark_stream(folder) if "_spark_metadata" in names else None,
                self._manifest(folder) if "manifest" in names else None,
                self._parquet_summary(folder) if "_metadata" in names else None,
            ]
            self._by_folder[folder] = [self._whole(folder, log) for log in found if log]
        return self._by_folder[folder]

    def _whole(self, folder: str, log: Log) -> Log:
        for name in sorted(log.added - log.removed):
            if not self.tree.is_file(path := paths.join(folder, *name.split("/"))):
                raise FileError(
                    f"{path} is missing, though the log {log.path} lists it. Restore it, or "
                    "remove the log if it is out of date."
                )
        return log

    def _databricks(self, folder: str, names: list[str], beside_data: bool) -> Log | None:
        """Each write leaves ``_started_<id>``, and then ``_committed_<id>`` with its files."""
        markers = [name for name in names if name.startswith(("_started_", "_committed_"))]
        added: set[str] = set()
        removed: set[str] = set()
        for name in (name for name in markers if name.startswith("_committed_")):
            path = paths.join(folder, name)
            try:
                commit = json.loads(self.tree.read(path))
                added.update(commit["added"])
                removed.update(commit.get("removed", ()))
            except _MALFORMED:
                if beside_data:
                    raise _unreadable(path) from None
        # Keyed folders have logs of their own, unless this one names their files.
        if not markers or not (beside_data or any("/" in name for name in added | removed)):
            return None
        transactions = frozenset(name.rpartition("_")[2] for name in markers)
        path = paths.join(folder, "_committed_*")
        return Log(path, frozenset(added), frozenset(removed), transactions)

    def _spark_stream(self, folder: str) -> Log:
        """Spark's streaming sink writes a file for each batch: a version, then a line per file."""
        logs = paths.join(folder, "_spark_metadata")
        by_action: dict[str, set[str]] = {"add": set(), "delete": set()}
        for name in self.tree.names(logs):
            if not re.fullmatch(r"\d+(\.compact)?", name):
                continue
            path = paths.join(logs, name)
            try:
                for entry in map(json.loads, self.tree.read(path).splitlines()[1:]):
                    by_action[entry.get("action", "add")].add(_in_table(unquote(entry["path"])))
            except _MALFORMED:
                raise _unreadable(path) from None
        return Log(
            logs, frozenset(by_action["add"]), frozenset(by_action["delete"]), is_complete=True
        )

    def _manifest(self, folder: str) -> Log | None:
        """Redshift's UNLOAD writes one. Any other file of that name is just a marker."""
        path = paths.join(folder, "manifest")
        if self.tree.is_file(path):
            with suppress(*_MALFORMED):
                entries = json.loads(self.tree.read(path))["entries"]
                return Log(path, frozenset(_in_table(entry["url"]) for entry in entries))
        return None

    def _parquet_summary(self, folder: str) -> Log | None:
        """Dask and pyarrow can write the footers of all files into ``_metadata``."""
        from pyarrow import ArrowException, parquet

        path = paths.join(folder, "_metadata")
        if not self.tree.is_file(path):
            return None
        content = io.BytesIO(self.tree.read(path))
        try:
            summary = parquet.read_metadata(content)
        except (ArrowException, OSError):
            return None
        groups = map(summary.row_group, range(summary.num_row_groups))
        files = frozenset(_in_table(group.column(0).file_path) for group in groups) - {""}
        return Log(path, files) if files else None


def _in_table(path: str) -> str:
    """A file's keys and name. The rest of a logged path is wrong once the folder has moved."""
    *folders, name = path.split("/")
    keys = list(takewhile(lambda folder: "=" in folder, reversed(folders)))
    return "/".join([*reversed(keys), name])


def _unreadable(path: str) -> FileError:
    return FileError(
        f"The log {path} cannot be read, so it is not known which files count. Wait for the "
        "write to end, or write the folder again."
    )
