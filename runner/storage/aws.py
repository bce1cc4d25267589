"""Reaching S3 as the AWS command line would. pyarrow by itself ignores profiles' regions and roles, and proxies."""

import configparser
import os
import urllib.request
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from pyarrow import fs

from experiments.paths import user_path


class Connection:
    def __init__(self, bucket: str) -> None:
        environment, (name, profile) = os.environ, _profile()
        endpoint = environment.get("AWS_ENDPOINT_URL_S3") or environment.get("AWS_ENDPOINT_URL")
        endpoint = endpoint or profile.get("endpoint_url")
        region = environment.get("AWS_REGION") or environment.get("AWS_DEFAULT_REGION") or profile.get("region")
        proxy = _proxy(endpoint or f"https://{bucket}.s3.amazonaws.com")
        if not endpoint and not proxy:
            region = _region_of(bucket, region)
        self.options: dict[str, Any] = {
            "region": region or "us-east-1",
            "endpoint_override": endpoint,
            "proxy_options": proxy,
            "allow_delayed_open": True,  # One PUT for a file, instead of a multipart upload.
            "connect_timeout": 5,
            "request_timeout": 20,
        }
        assumes_role = "role_arn" in profile and "AWS_ACCESS_KEY_ID" not in environment
        self._role = _role_credentials(name) if assumes_role else None
        self._keys: dict[str, str] | None = None
        self._s3: fs.S3FileSystem = None

    def file_system(self) -> fs.S3FileSystem:
        """A role's keys run out every hour, and pyarrow takes keys only once."""
        keys = {}
        if self._role:
            try:
                now = self._role.get_frozen_credentials()
            except Exception as error:  # botocore's errors share no base with OSError.
                raise OSError(f"cannot assume the profile's role: {error}") from None
            keys = {"access_key": now.access_key, "secret_key": now.secret_key, "session_token": now.token}
        if keys != self._keys:
            self._s3, self._keys = fs.S3FileSystem(**self.options, **keys), keys
        return self._s3


def _profile() -> tuple[str, dict[str, str]]:
    name = os.environ.get("AWS_PROFILE") or os.environ.get("AWS_DEFAULT_PROFILE") or "default"
    files = configparser.RawConfigParser(strict=False)
    paths = (("AWS_CONFIG_FILE", "~/.aws/config"), ("AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials"))
    with suppress(configparser.Error, UnicodeError):
        files.read([user_path(os.environ.get(variable, default)) for variable, default in paths], encoding="utf-8")
    sections = [files[section] for section in (f"profile {name}", name) if section in files]
    return name, {key: value for section in sections for key, value in section.items()}


def _region_of(bucket: str, configured: str | None) -> str:
    """A bucket may lie outside the configured region, and pyarrow follows no redirect. But asking takes the public
    endpoint, which private networks and other partitions lack.
    """
    if configured and configured.startswith(("cn-", "us-gov-", "us-iso", "eusc-")):
        return configured
    try:
        return str(fs.resolve_s3_region(bucket))
    except OSError as error:
        if configured:
            return configured
        raise OSError(f"{error}; check the bucket's name and the network, or set AWS_REGION") from None


def _proxy(url: str) -> str | None:
    address = urlsplit(url if "://" in url else f"https://{url}")
    proxy = urllib.request.getproxies().get(address.scheme)
    if not proxy or urllib.request.proxy_bypass(address.netloc):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _role_credentials(profile: str) -> Any:
    try:
        import boto3
    except ImportError:
        raise ValueError(f'the profile "{profile}" assumes a role, which needs boto3; install ccpso[aws]') from None
    try:
        return boto3.Session(profile_name=profile).get_credentials()
    except Exception as error:
        raise ValueError(f'the profile "{profile}" cannot be used: {error}') from None
