"""What a store's failure means: a missing object, a refusal or an outage.

pyarrow, polars and deltalake raise one or two classes for all of these, so their words must tell.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

from fdid_polars.base.errors import AccessError, FdidError, FileError, OutageError
from fdid_polars.base.phrases import argument
from fdid_polars.base.storage_options import StorageOptions

_NAMES = re.compile(r"""\w+://\S+|'[^'\s]*'|(location|for path) \S+|[\d.]+ ?[mµ]?s\b""")
_DECORATION = re.compile(r"\x1b\[\d+m|↳")
_MISSING = re.compile(
    r"(?i)\b404\b|not[ _]?found|no_?such_?(key|bucket)|does not exist|no such file"
)
_REFUSED = re.compile(
    r"(?i)\b40[13]\b|access[ _]?denied|forbidden|unauthori[sz]ed|unauthenticated|permission_?denied"
    r"|signature_?does_?not_?match|invalid_?access_?key|expired_?token|authentication ?failed"
)
_OUTAGE = re.compile(
    r"(?i)(status|code)\W*(408|429|50[0234])\b|too many requests|slow_?down|unavailable"
    r"|internal[ _]?(server )?(error|failure)|bad gateway|network_connection|curlcode|throttl"
    r"|timed out|timeout(?!:)|error sending request|connection (refused|reset|closed)"
    r"|body error|error decoding response body|dns error"
)


def store_failure(
    error: BaseException, action: str, options: StorageOptions | None = None
) -> FileError | None:
    """The error for a failed ``action`` ("read s3://..."), if its cause is one of the three."""
    cause = (options or StorageOptions()).hide_in(_DECORATION.sub("", str(error)))
    cause = " ".join(cause.split()).rstrip(".")
    words = _NAMES.sub("", cause)  # A key may be 404.parquet, and a request take 403 ms.
    cause = cause.partition("<?xml")[0].rstrip(": ")  # A store's reply may quote the signature.
    if _REFUSED.search(words):
        return AccessError(
            f"Cannot {action}: the store refused access ({cause}). Check the credentials in "
            f"{argument('storage_options')} or the environment, and their rights."
        )
    if _OUTAGE.search(words):
        return OutageError(
            f"Cannot {action}: the store cannot be reached, or is failing ({cause}). Try again "
            "later; if it persists, check the endpoint."
        )
    if _MISSING.search(words) or isinstance(error, FileNotFoundError):
        return FileError(
            f"Cannot {action}: there is no such object or bucket ({cause}). Check the path."
        )
    return None


@contextmanager
def asking_store(action: str, options: StorageOptions) -> Iterator[None]:
    """The client's own error is not chained, because a traceback would print its secrets."""
    try:
        yield
    except FdidError:
        raise
    except (OSError, ValueError) as error:
        other = f"Cannot {action}: {options.hide_in(str(error))}"
        raise store_failure(error, action, options) or FileError(other) from None
