"""Paths and URLs taken apart and joined alike. pathlib would make one slash of a URL's two."""

from __future__ import annotations

import os
from pathlib import PurePath
from typing import Any

from fdid_polars.base.files import is_url, located, on_disk
from fdid_polars.base.store_clients import in_store


def absolute(path: Any) -> str:
    text = on_disk(located(path).path)
    if is_url(text):
        return join(*parts(text)) if in_store(text) else text
    # pathlib keeps "..", which must not be cancelled against a link before it.
    return str(PurePath(os.getcwd(), os.path.expanduser(text)))


def parts(path: str) -> tuple[str, ...]:
    """The first is the root of the disk, or the bucket."""
    if not is_url(path):
        return PurePath(path).parts
    scheme, _, rest = path.partition("://")
    bucket, *names = rest.split("/")
    return (f"{scheme.lower()}://{bucket}", *filter(None, names))


def join(folder: str, *names: str) -> str:
    return "/".join([folder, *names]) if is_url(folder) else os.path.join(folder, *names)


def name_of(path: str) -> str:
    return os.path.basename(path)


def parents(path: str) -> list[str]:
    """From the nearest folder to the root."""
    names = parts(path)
    return [join(*names[:count]) for count in range(len(names) - 1, 0, -1)]
