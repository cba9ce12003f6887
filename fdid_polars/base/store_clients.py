"""pyarrow's file system for a URL, set up from polars' keys as polars would be."""

from __future__ import annotations

import os
import re
import time
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any

import polars as pl

from fdid_polars.base.errors import ArgumentError
from fdid_polars.base.phrases import argument
from fdid_polars.base.storage_options import StorageOptions, is_known

_PROVIDERS = {
    **dict.fromkeys(("s3", "s3a"), "AWS"),
    **dict.fromkeys(("gs", "gcs"), "GOOGLE"),
    **dict.fromkeys(("az", "azure", "abfs", "abfss"), "AZURE"),
}
_SECONDS = {"ms": 1e-3, "s": 1.0, "m": 60.0, "h": 3600.0}
_RETRIES = 2
_CLIENT_SECONDS = 600
_FROM_ENVIRONMENT = ("endpoint", "region", "skip_signature", "virtual_hosted_style_request")


def in_store(path: str) -> bool:
    scheme, mark, _ = path.partition("://")
    return bool(mark) and scheme.lower() in _PROVIDERS


def connect(url: str, options: StorageOptions) -> tuple[Any, str]:
    """The file system, and the URL's path in it, which starts with the bucket or container."""
    scheme, _, rest = url.partition("://")
    authority, slash, key = rest.partition("/")
    bucket, _, host = authority.partition("@")
    provider = _PROVIDERS[scheme.lower()]
    if (host and provider != "AZURE") or ":" in bucket or not bucket:
        raise ArgumentError(
            f"{url} must start with a bucket, as in {scheme}://bucket/panel.parquet. Give "
            f"credentials and the endpoint in {argument('storage_options')}."
        )
    environment = {
        name: value
        for name, value in sorted(os.environ.items())
        if name.startswith(f"{provider}_") and is_known(name)
    }
    age = int(time.monotonic() // _CLIENT_SECONDS)
    client = _client(provider, bucket, host, options, StorageOptions(environment), age)
    return client, f"{bucket}{slash}{key}".rstrip("/")


@lru_cache(maxsize=16)
def _client(
    provider: str,
    bucket: str,
    host: str,
    options: StorageOptions,
    environment: StorageOptions,
    _age: int,
) -> Any:
    """Kept for a while only, because the credentials of a profile expire."""
    from pyarrow import fs

    given, inherited = options.settings(), environment.settings()
    if provider == "GOOGLE":
        return fs.GcsFileSystem(**gcs_arguments(given))
    if provider == "AZURE":
        return fs.AzureFileSystem(**azure_arguments(inherited | given, host))
    # The SDK finds the environment's credentials itself, and renews them.
    place = {name: inherited[name] for name in _FROM_ENVIRONMENT if name in inherited}
    arguments = s3_arguments(place | given)
    if not {"region", "endpoint_override"} & arguments.keys():
        arguments["region"] = fs.resolve_s3_region(bucket)
    attempts = int(given.get("max_retries", _RETRIES)) + 1
    return fs.S3FileSystem(**arguments, retry_strategy=fs.AwsStandardS3RetryStrategy(attempts))


def s3_arguments(settings: dict[str, str]) -> dict[str, Any]:
    if "profile" in settings and "access_key_id" not in settings:
        credentials, _ = pl.CredentialProviderAWS(profile_name=settings["profile"])()
        settings = StorageOptions(credentials).settings() | settings
    if ("access_key_id" in settings) != ("secret_access_key" in settings):
        raise ArgumentError(
            f"{argument('storage_options')} needs both 'aws_access_key_id' and "
            "'aws_secret_access_key', or neither."
        )
    arguments = _renamed(
        settings,
        access_key="access_key_id",
        secret_key="secret_access_key",
        session_token="session_token",
        region="region",
        proxy_options="proxy_url",
    )
    for name, key in (("request_timeout", "timeout"), ("connect_timeout", "connect_timeout")):
        if key in settings:
            arguments[name] = _seconds(key, settings[key])
    return {
        **arguments,
        **_endpoint(settings),
        "anonymous": _is_set(settings, "skip_signature") and "access_key" not in arguments,
        "force_virtual_addressing": _is_set(settings, "virtual_hosted_style_request"),
    }


def gcs_arguments(settings: dict[str, str]) -> dict[str, Any]:
    if settings.keys() & {"service_account", "service_account_key"}:
        raise ArgumentError(
            f"A Google service account cannot be given in {argument('storage_options')}; name its "
            "file in the environment variable GOOGLE_APPLICATION_CREDENTIALS."
        )
    arguments = {
        **_endpoint(settings),
        "anonymous": _is_set(settings, "skip_signature"),
        "retry_time_limit": timedelta(seconds=30),  # By default it tries for 15 minutes.
    }
    if "bearer_token" in settings:
        never = datetime.now() + timedelta(days=365)  # The store says when it has expired.
        arguments |= {"access_token": settings["bearer_token"]}
        arguments |= {"credential_token_expiration": never}
    return arguments


def azure_arguments(settings: dict[str, str], host: str) -> dict[str, Any]:
    names = ("account_name", "account_key", "sas_token", "client_id", "client_secret", "tenant_id")
    arguments: dict[str, Any] = {name: settings[name] for name in names if name in settings}
    if host:
        arguments["account_name"] = host.partition(".")[0]
    if "account_name" not in arguments:
        raise ArgumentError(f"Azure needs 'account_name' in {argument('storage_options')}.")
    if endpoint := _endpoint(settings):
        account = arguments["account_name"]
        address = endpoint["endpoint_override"].removesuffix(f"/{account}")
        address = address.removeprefix(account) if address.startswith(f"{account}.") else address
        for service in ("blob", "dfs"):
            arguments[f"{service}_storage_scheme"] = endpoint["scheme"]
            arguments[f"{service}_storage_authority"] = address.replace(".blob.", f".{service}.")
    return arguments


def _renamed(settings: dict[str, str], **keys: str) -> dict[str, Any]:
    return {name: settings[key] for name, key in keys.items() if key in settings}


def _endpoint(settings: dict[str, str]) -> dict[str, Any]:
    if "endpoint" not in settings:
        return {}
    scheme, _, address = settings["endpoint"].rpartition("://")
    return {"scheme": scheme or "https", "endpoint_override": address.rstrip("/")}


def _is_set(settings: dict[str, str], name: str) -> bool:
    return settings.get(name, "").lower() in ("true", "1", "yes", "on")


def _seconds(key: str, text: str) -> float:
    if (match := re.fullmatch(r"(\d+)\s*(ms|s|m|h)", text)) is None:
        raise ArgumentError(f"{key!r} in {argument('storage_options')} must be a time like '30s'.")
    return int(match[1]) * _SECONDS[match[2]]
