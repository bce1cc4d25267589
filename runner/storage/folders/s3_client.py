"""Requests to one bucket. boto3 finds the endpoint, the region, the proxy and the credentials."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import boto3
import botocore.session
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from experiments.text.paths import user_path

_CONFIG = Config(connect_timeout=5, read_timeout=20, retries={"mode": "standard"})
"""The times are in seconds. They are short, since runs go to the local disk only once a request has failed."""


class NoBucketError(OSError):
    """The bucket does not exist."""


class BucketClient:
    """boto3's client, made anew when its settings files change: boto3 itself reads the keys in them only once."""

    def __init__(self, bucket: str, region: str | None = None) -> None:
        self._bucket = bucket
        self._region = region or os.getenv("AWS_REGION") or None
        names = map(botocore.session.Session().get_config_variable, ("credentials_file", "config_file"))
        self._settings_files = [user_path(name) for name in names]
        self._dates: list[int] | None = None
        self._client: Any = None

    @contextmanager
    def request(self, rights: str) -> Iterator[Any]:
        """Yield the client, and turn its errors into those of a `Folder`. `rights` are what the request needs."""
        try:
            yield self._current_client()
        except ClientError as error:
            raise self._as_os_error(error, rights) from None
        except (BotoCoreError, ValueError) as error:  # A malformed endpoint is a ValueError.
            raise OSError(str(error)) from None

    def _current_client(self) -> Any:
        dates = [file.stat().st_mtime_ns for file in self._settings_files if os.path.exists(file)]  # noqa: PTH110
        if dates != self._dates:
            self._client = boto3.Session(region_name=self._region).client("s3", config=_CONFIG)
            self._dates = dates
        return self._client

    def _as_os_error(self, error: ClientError, rights: str) -> OSError:
        code = error.response.get("Error", {}).get("Code")  # The answer to a HEAD request has only its number.
        if code in ("NoSuchKey", "404"):
            return FileNotFoundError(errno.ENOENT, str(error))
        if code == "NoSuchBucket":
            return NoBucketError(f'there is no bucket "{self._bucket}"; check its name, or create it first')
        if code in ("AccessDenied", "403"):
            return OSError(
                f"access is denied. It takes valid credentials with {rights} on {self._bucket}; "
                f"docs/reference/clusters.md gives a policy ({error})"
            )
        return OSError(str(error))
