"""The cluster's part of its bucket."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import boto3
from boto3.s3.transfer import TransferConfig  # type: ignore[import-untyped]
from botocore.exceptions import BotoCoreError, ClientError

from algorithms.checkpoints.disk import make_directory, sync
from runner.sites.aws.settings import Cluster
from runner.storage.folders.s3_client import BucketClient, NoBucketError

_MODIFIED = "modified-ns"
"""The metadata that holds the file's modification time."""
_REQUESTS_AT_ONCE = 8
_NO_PUBLIC_ACCESS = dict.fromkeys(
    ("BlockPublicAcls", "IgnorePublicAcls", "BlockPublicPolicy", "RestrictPublicBuckets"), True
)
_REGION_WITHOUT_LOCATION = "us-east-1"
"""S3 refuses to have this one named when a bucket is made."""


class Bucket:
    """The objects below `BUCKET/CLUSTER/`, by their paths from there. Any trouble raises OSError."""

    def __init__(self, cluster: Cluster) -> None:
        self._region = cluster.region
        self._is_default = cluster.own_bucket is None
        owner = {}
        if (root := cluster.own_bucket) is None:
            account = _account(cluster.region)
            root = f"ccpso-{account}-{cluster.region}"
            owner = {"ExpectedBucketOwner": account}  # Anybody could have made a bucket of this name.
        self._name, _, self._prefix = f"{root}/{cluster.name}/".partition("/")
        self._owner = owner
        self._request = BucketClient(self._name, cluster.region).request

    def address(self, path: str = "") -> str:
        """Return the address that commands and `load_results` take."""
        return f"s3://{self._name}/{self._prefix}{path}".rstrip("/")

    def make(self) -> None:
        """Make the default bucket, closed to the public, unless it is there. The user's own must exist."""
        try:
            with self._request("s3:ListBucket") as s3:
                s3.list_objects_v2(Bucket=self._name, Prefix=self._prefix, MaxKeys=1, **self._owner)
        except NoBucketError:
            if not self._is_default:
                raise
            located = {"CreateBucketConfiguration": {"LocationConstraint": self._region}}
            with self._request("s3:CreateBucket and s3:PutBucketPublicAccessBlock") as s3:
                with suppress(s3.exceptions.BucketAlreadyOwnedByYou):
                    s3.create_bucket(Bucket=self._name, **({} if self._region == _REGION_WITHOUT_LOCATION else located))
                s3.put_public_access_block(
                    Bucket=self._name, PublicAccessBlockConfiguration=_NO_PUBLIC_ACCESS, **self._owner
                )

    def paths_under(self, directory: str) -> list[str]:
        """Return the paths of the objects below `directory`, from there. Only those that stay below it are listed."""
        prefix = self._prefix + (f"{directory}/" if directory else "")
        try:
            with self._request("s3:ListBucket") as s3:
                pages = s3.get_paginator("list_objects_v2").paginate(Bucket=self._name, Prefix=prefix, **self._owner)
                paths = [each["Key"].removeprefix(prefix) for page in pages for each in page.get("Contents", [])]
        except NoBucketError:
            if self._is_default:
                return []
            raise
        return [path for path in paths if not {"", ".", ".."} & set(path.replace("\\", "/").split("/"))]

    def upload(self, file: BinaryIO, path: str, modified_ns: int) -> None:
        """Create or replace an object."""
        extras = {"Metadata": {_MODIFIED: str(modified_ns)}, **self._owner}
        with self._request("s3:PutObject") as s3:
            s3.upload_fileobj(file, self._name, self._prefix + path, extras, Config=TransferConfig(use_threads=False))

    def modified_ns(self, path: str) -> int:
        """Return when the file that an object holds was last written."""
        with self._request("s3:GetObject") as s3:
            return _modified_ns(s3.head_object(**self._object(path)))

    def download(self, path: str, target: Path) -> None:
        """Create or replace `target` in one step, with the modification time that the file had."""
        make_directory(target.parent)
        temporary = target.with_name(f".fetching-{secrets.token_hex(8)}.tmp")
        try:
            with self._request("s3:GetObject") as s3, temporary.open("wb") as file:
                answer = s3.get_object(**self._object(path))
                shutil.copyfileobj(answer["Body"], file)
                file.flush()
                sync(file.fileno())
            os.utime(temporary, ns=(_modified_ns(answer),) * 2)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)

    def remove(self, path: str) -> None:
        """Delete an object, which need not exist."""
        with self._request("s3:DeleteObject") as s3:
            s3.delete_object(**self._object(path))

    def _object(self, path: str) -> dict[str, str]:
        return {"Bucket": self._name, "Key": self._prefix + path, **self._owner}


def for_each(request: Callable[[str], None], paths: Iterable[str]) -> None:
    """Make a request for each path, several at a time. After an error, those that have not begun are left out."""
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as threads:
        list(threads.map(request, paths))


@cache
def _account(region: str) -> str:
    try:
        return str(boto3.Session().client("sts", region_name=region).get_caller_identity()["Account"])
    except (BotoCoreError, ClientError, ValueError) as error:
        raise OSError(f"AWS does not tell which account this is ({error})") from None


def _modified_ns(answer: dict[str, Any]) -> int:
    """Return the file's time, or for an object that something else has written, that of the object."""
    text = answer["Metadata"].get(_MODIFIED, "")
    return int(text) if text.isdecimal() else int(answer["LastModified"].timestamp()) * 10**9
