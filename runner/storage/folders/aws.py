"""Reaching S3 as the AWS command line would. pyarrow by itself ignores profiles' regions and roles, and proxies."""

import configparser
import os
import urllib.request
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from pyarrow import fs

from experiments.text.paths import user_path

_CONNECT_SECONDS = 5
_REQUEST_SECONDS = 20
_OTHER_PARTITIONS = ("cn-", "us-gov-", "us-iso", "eusc-")
"""How the names of those regions begin that the public endpoint does not know."""


class Connection:
    """The endpoint, region, proxy and credentials for one bucket, from the environment and the AWS profile."""

    def __init__(self, bucket: str) -> None:
        profile_name, profile = _profile()
        endpoint = os.getenv("AWS_ENDPOINT_URL_S3") or os.getenv("AWS_ENDPOINT_URL") or profile.get("endpoint_url")
        region = os.getenv("AWS_REGION") or os.getenv("AWS_DEFAULT_REGION") or profile.get("region")
        proxy = _proxy(endpoint or f"https://{bucket}.s3.amazonaws.com")
        if not endpoint and not proxy:
            region = _region_of(bucket, region)
        self.options: dict[str, Any] = {
            "region": region or "us-east-1",
            "endpoint_override": endpoint,
            "proxy_options": proxy,
            "allow_delayed_open": True,  # One PUT for a file, instead of a multipart upload.
            "connect_timeout": _CONNECT_SECONDS,
            "request_timeout": _REQUEST_SECONDS,
        }
        assumes_role = "role_arn" in profile and "AWS_ACCESS_KEY_ID" not in os.environ
        self._role = _role_credentials(profile_name) if assumes_role else None
        self._keys: dict[str, str] | None = None
        self._s3: fs.S3FileSystem = None

    def file_system(self) -> fs.S3FileSystem:
        """Return a file system with valid keys. A role's keys expire hourly, and pyarrow takes keys only once."""
        keys = {}
        if self._role:
            try:
                current = self._role.get_frozen_credentials()
            except Exception as error:  # botocore's errors share no base with OSError.
                raise OSError(f"cannot assume the profile's role: {error}") from None
            keys = {"access_key": current.access_key, "secret_key": current.secret_key, "session_token": current.token}
        if keys != self._keys:
            self._s3 = fs.S3FileSystem(**self.options, **keys)
            self._keys = keys
        return self._s3


def _profile() -> tuple[str, dict[str, str]]:
    """Return the active AWS profile's name and its settings."""
    name = os.getenv("AWS_PROFILE") or os.getenv("AWS_DEFAULT_PROFILE") or "default"
    paths = [
        user_path(os.getenv("AWS_CONFIG_FILE", "~/.aws/config")),
        user_path(os.getenv("AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials")),
    ]
    files = configparser.RawConfigParser(strict=False)
    with suppress(configparser.Error, UnicodeError):
        files.read(paths, encoding="utf-8")
    settings: dict[str, str] = {}
    for section in (f"profile {name}", name):
        if section in files:
            settings.update(files[section])
    return name, settings


def _region_of(bucket: str, configured: str | None) -> str:
    """Ask S3 for a bucket's region, since it may not be the configured one and pyarrow follows no redirect.

    Asking takes the public endpoint. Private networks and other partitions lack that, and get the configured region.
    """
    if configured and configured.startswith(_OTHER_PARTITIONS):
        return configured
    try:
        return str(fs.resolve_s3_region(bucket))
    except OSError as error:
        if configured:
            return configured
        raise OSError(f"{error}; check the bucket's name and the network, or set AWS_REGION") from None


def _proxy(url: str) -> str | None:
    """Return the proxy that the environment sets for `url`, if any."""
    address = urlsplit(url if "://" in url else f"https://{url}")
    proxy = urllib.request.getproxies().get(address.scheme)
    if not proxy or urllib.request.proxy_bypass(address.netloc):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _role_credentials(profile: str) -> Any:
    """Return boto3's self-renewing credentials for a profile that assumes a role."""
    try:
        import boto3
    except ImportError:
        raise ValueError(f'the profile "{profile}" assumes a role, which needs boto3; install ccpso[aws]') from None
    try:
        return boto3.Session(profile_name=profile).get_credentials()
    except Exception as error:
        raise ValueError(f'the profile "{profile}" cannot be used: {error}') from None
