"""The errors and the warning that the library raises."""

from __future__ import annotations

from collections.abc import Sequence
from difflib import get_close_matches
from importlib import import_module
from typing import Any, Self

from fdid_polars.base.phrases import argument, either, listed, spellings
from fdid_polars.base.redaction import without_credentials


class FdidError(ValueError):
    """Bad input. The message names the cause and the fix."""

    def __init__(self, message: str = "", *more: object) -> None:
        python, self._command_text = map(without_credentials, spellings(str(message)))
        super().__init__(python, *more)

    def _about(self, subject: str) -> Self:
        return type(self)(f"{subject}: {either(str(self), self._command_text)}")


class ArgumentError(FdidError):
    """An argument has a value that makes no sense."""


class FileError(FdidError):
    """A file cannot be read or written."""


class AccessError(FileError):
    """An object store refuses the credentials, or their right to an object."""


class OutageError(FileError):
    """An object store cannot be reached, times out or is failing. The same call may work later.

    A missing object and a refusal are not of this class, because trying again would not help.
    The ``fdid`` command exits with status 75 on it, and with 2 on any other error.
    """


class PanelError(FdidError):
    """The data are not a panel as the arguments describe it."""


class QueryError(PanelError):
    """The user's own query, which makes the data, fails."""


class DesignError(FdidError):
    """The panel is sound, but does not identify what was asked for."""


class FdidWarning(UserWarning):
    """A doubt about a result. It also stays on the result, in ``notices``.

    Attributes
    ----------
    code : str or None
        That of its ``Notice``. It is stable, while the text may be reworded in any release.
    """

    def __init__(self, *args: object, code: str | None = None) -> None:
        super().__init__(*args)
        self.code = code


def spelled(error: FdidError) -> str:
    """Its message in both spellings, to be part of another message."""
    return either(str(error), error._command_text)


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if value not in choices:
        raise ArgumentError(f"{argument(name, value)} is not known; choose from {listed(choices)}.")


def missing_column(name: str, available: Sequence[str], where: str = "the data") -> PanelError:
    lowered = {column.lower(): column for column in available}
    closest = get_close_matches(name.lower(), lowered, n=1, cutoff=0.4)
    hint = f" Did you mean {lowered[closest[0]]!r}?" if closest else ""
    return PanelError(
        f"There is no column {name!r} in {where}.{hint} Columns: {listed(available, 20)}."
    )


def import_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise ArgumentError(
            f"{purpose} needs the optional extra '{extra}'. In the fdid-polars checkout, run: "
            f'pip install ".[{extra}]" (as a requirement: "fdid-polars[{extra}]").'
        ) from error
