"""Settings and credentials for an object store, under polars' keys."""

from __future__ import annotations

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.frozen import FrozenMapping
from fdid_polars.base.phrases import argument, either
from fdid_polars.base.redaction import HIDDEN

StorageOptionsLike = Mapping[str, Any] | None

_PREFIX = re.compile(r"^(aws|google|azure_storage|azure)_")
_SYNONYMS = {
    "endpoint_url": "endpoint",
    "endpoint_url_s3": "endpoint",
    "base_url": "endpoint",
    "default_region": "region",
    "token": "session_token",
    "master_key": "account_key",
    "access_key": "account_key",
    "sas_key": "sas_token",
    "authority_id": "tenant_id",
    "service_account_path": "service_account",
    "application_credentials": "service_account",
}
_SECRETS = (
    *("access_key_id", "secret_access_key", "session_token", "bearer_token", "account_key"),
    *("sas_token", "client_secret", "service_account_key", "proxy_url"),
)
_SETTINGS = (
    *("endpoint", "region", "profile", "skip_signature", "virtual_hosted_style_request"),
    *("account_name", "client_id", "tenant_id", "service_account", "allow_http"),
    *("timeout", "connect_timeout", "max_retries"),
)
_TUNING = re.compile(
    r"(retry|rate|pool|http[12])_\w+|file_cache_ttl|user_agent|unsigned_payload|checksum_algorithm"
    r"|conditional_put|copy_if_not_exists|s3_allow_unsafe_rename|s3_locking_provider"
)
"""Keys that only polars and deltalake heed."""
_WHOLE_NUMBERS = re.compile(r"max_retries|retry_\w+_ms|file_cache_ttl")


class StorageOptions(FrozenMapping):
    """Never shows its values."""

    @classmethod
    def of(cls, given: Any) -> StorageOptions:
        """Refuse an unknown key: a misspelt endpoint would send the credentials elsewhere."""
        if not isinstance(given, Mapping | None):
            raise ArgumentError(
                f"storage_options takes a dict, not {type(given).__name__}, as in "
                "{'aws_region': 'eu-west-1'}."
            )
        for key in given or ():
            if not is_known(key):
                closest = get_close_matches(_setting(str(key)), _SETTINGS + _SECRETS, 1, 0.4)
                hint = f" Did you mean {closest[0]!r}?" if closest else ""
                raise ArgumentError(
                    f"{argument('storage_options')} has the unknown key {key!r}.{hint} It takes "
                    "polars' keys, such as 'aws_endpoint_url' and 'aws_access_key_id'"
                    f"{either(', not those of fsspec', '')}."
                )
        options = cls({key: value for key, value in (given or {}).items() if value is not None})
        for key, value in options.items():
            if _WHOLE_NUMBERS.fullmatch(key.lower()) and not str(value).isdecimal():
                raise ArgumentError(
                    f"{key!r} in {argument('storage_options')} must be a whole number."
                )
        return options

    def settings(self) -> dict[str, str]:
        """Under one name for each setting, without the provider's prefix."""
        return {_setting(key): _text(value) for key, value in self.items()}

    def overridden_by(self, other: StorageOptions) -> StorageOptions:
        given = other.settings()
        kept = {key: value for key, value in self.items() if _setting(key) not in given}
        return StorageOptions({**kept, **other})

    def as_text(self) -> dict[str, str] | None:
        return {key: _text(value) for key, value in self.items()} or None

    def for_polars(self) -> dict[str, Any] | None:
        """Polars takes its own keys as numbers, and those of the store's client as text."""
        options = {
            key: int(value) if _WHOLE_NUMBERS.fullmatch(key) else _text(value)
            for key, value in self.items()
        }
        return options or None

    def hide_in(self, text: str) -> str:
        """Another library's message, without any secret of these options."""
        secrets = [value for name, value in self.settings().items() if name in _SECRETS and value]
        for secret in sorted(secrets, key=len, reverse=True):
            whole_word = rf"(?<![A-Za-z0-9]){re.escape(secret)}(?![A-Za-z0-9])"
            text = re.sub(whole_word, HIDDEN, text)
        return text

    def __repr__(self) -> str:
        return repr(dict.fromkeys(self, HIDDEN))


def is_known(key: object) -> bool:
    name = _setting(str(key))
    return name in _SETTINGS or name in _SECRETS or bool(_TUNING.fullmatch(name))


def _setting(key: str) -> str:
    name = _PREFIX.sub("", key.lower())
    return _SYNONYMS.get(name, name)


def _text(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
