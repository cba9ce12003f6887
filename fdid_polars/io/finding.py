"""The files behind a path, folder or glob. Each one met is data, a known marker, or named."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatch
from glob import has_magic

from fdid_polars.base.errors import FileError
from fdid_polars.io import paths, table_formats
from fdid_polars.io.formats import has_data_suffix
from fdid_polars.io.trees import Tree

_MARKER = re.compile(
    r"_temporary|_tmp.*|_logs|_spark_metadata|\.(spark|hive)-staging.*|\._.*|~\$.*|.*_\$folder\$|.*\.crc"
    r"|\.(git|svn|hg|dvc|ipynb_checkpoints|trash.*)|__macosx|__pycache__|thumbs\.db|desktop\.ini"
    r"|(readme|licen[cs]e|changelog|manifest)(\.(md|txt|rst))?",
    re.IGNORECASE,
)
_DOCUMENT = re.compile(
    r".*\.(md|rst|pdf|docx?|pptx?|html?|tex|png|jpe?g|svg|py|r|rmd|do|sql|sh|ipynb|ya?ml|toml|log)",
    re.IGNORECASE,
)
_SIDECAR = re.compile(
    r"_(success|failed|started|committed|manifest|(common_)?metadata).*|_.*\.txt|\.(?!part|\d).*",
    re.IGNORECASE,
)
"""Such as _SUCCESS or .DS_Store, unless it has the extension of a table."""


@dataclass
class Finder:
    tree: Tree
    documents: list[str] = field(default_factory=list)
    """Files that were passed over as being no table."""

    def expand(self, pattern: str) -> list[str]:
        """Data files, and the folders of Delta tables."""
        if self.tree.is_file(pattern):
            return [pattern]
        if self.tree.is_folder(pattern):
            found = list(self._walk(pattern, (), hidden=False))
            if not found:
                raise FileError(f"The folder {pattern} holds no data file; check the path.")
            return found
        if not (found := list(dict.fromkeys(self._glob(pattern)))):
            raise FileError(f"There is no file {pattern}; check the path.")
        return found

    def root(self, pattern: str) -> str:
        """The folder that the user gave. Only names below it are keys."""
        if self.tree.is_folder(pattern):
            return pattern
        root, *names = paths.parts(pattern)
        for name in names[:-1]:
            if has_magic(name) and not self.tree.is_folder(paths.join(root, name)):
                break
            root = paths.join(root, name)
        return root

    def _glob(self, pattern: str) -> Iterator[str]:
        root = self.root(pattern)
        depth = len(paths.parts(root))
        below = paths.parts(pattern)[depth:]
        if not (any(map(has_magic, below)) and self.tree.is_folder(root)):
            return
        if len(below) > 1:
            self.tree.list_all_below(root)
        for path in sorted(self._matches(root, below, ())):
            # A file that a pattern picks is wanted, though its name starts with "_".
            hidden = _is_hidden(paths.name_of(path)) and self.tree.is_folder(path)
            yield from self._visit(path, (), hidden)

    def _matches(self, path: str, pattern: Sequence[str], above: tuple[str, ...]) -> Iterator[str]:
        """As a shell's, ``*`` and ``**`` pass over names that start with a dot."""
        if not pattern or list(pattern) == ["**"]:
            yield path
            return
        if not self.tree.is_folder(path):
            return
        wanted, *rest = pattern
        if wanted == "..":
            yield from self._matches(paths.join(path, wanted), rest, ())
            return
        if wanted == "**":
            above = self._entered(path, above)
            yield from self._matches(path, rest, ())
        for name in self.tree.names(path):
            visible = wanted.startswith(".") or not name.startswith(".")
            if visible and fnmatch(name, wanted) and not _MARKER.fullmatch(name):
                still = pattern if wanted == "**" else rest
                yield from self._matches(paths.join(path, name), still, above)

    def _walk(self, folder: str, above: tuple[str, ...], hidden: bool) -> Iterator[str]:
        if table_formats.is_delta_table(self.tree, folder):
            yield folder
            return
        table_formats.refuse_unread_table(self.tree, folder)
        self.tree.list_all_below(folder)
        above = self._entered(folder, above)
        for name in self.tree.names(folder):
            if not _MARKER.fullmatch(name):
                yield from self._visit(paths.join(folder, name), above, hidden or _is_hidden(name))

    def _entered(self, folder: str, above: tuple[str, ...]) -> tuple[str, ...]:
        if (real := self.tree.real(folder)) in above:
            raise FileError(f"{folder} links back to {real}, which holds it; remove the link.")
        return (*above, real)

    def _visit(self, path: str, above: tuple[str, ...], hidden: bool) -> Iterator[str]:
        name = paths.name_of(path)
        if self.tree.is_folder(path):
            yield from self._walk(path, above, hidden)
        elif _SIDECAR.fullmatch(name) and not has_data_suffix(name):
            return
        elif _DOCUMENT.fullmatch(name):
            self.documents.append(path)
        elif not self.tree.is_file(path):
            raise FileError(f"{path} is a broken link, or no ordinary file; repair or remove it.")
        elif not hidden:
            yield path
        elif self.tree.size(path) and not name.endswith(".json"):  # Flags, logs and manifests.
            raise FileError(
                f"{path} may be data, but a name that starts with '_' or '.' hides it. Rename it "
                "if it is part of the panel, and move it out of the folder if not."
            )


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "_")) and "=" not in name
