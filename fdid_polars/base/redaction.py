"""Text without the passwords and signatures that URLs carry."""

from __future__ import annotations

import re

HIDDEN = "***"
# Before the "@" of an Azure URL stands its container, which is no secret.
_USER = re.compile(r"(?i)\b(?!abfss?://[a-z0-9-]+@)([a-z][a-z0-9+]*://)(?:[^/\s]+|[^/\s:]+:\S+)@")
# A "?" that no "name=" follows is a glob's.
_QUERY = re.compile(r"""(://[^\s?]*\?)[\w.%-]+=[^\s'"]*?(?=[:,.)]*(?:[\s'"]|$))""")


def without_credentials(text: str) -> str:
    """Hide the user, password and query of every URL in the text."""
    if "://" not in text:
        return text
    return _USER.sub(rf"\1{HIDDEN}@", _QUERY.sub(rf"\1{HIDDEN}", text))
