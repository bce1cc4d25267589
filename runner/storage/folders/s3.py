"""A results folder in S3, or in any store that speaks its protocol."""

import io
import posixpath
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import pyarrow as pa

from experiments.errors import InputError
from runner.storage.folders import lease
from runner.storage.folders.base import Folder

_TO_READ = "s3:GetObject and s3:ListBucket"
"""Without the right to list, S3 answers "denied" for a file that is merely missing."""


class S3Folder(Folder):
    """The objects under `root`, which is `bucket` or `bucket/prefix`."""

    is_remote = True

    def __init__(self, root: str) -> None:
        _check_root(root)
        self._root = root
        self._bucket, _, self._prefix = f"{root}/".partition("/")
        try:
            from runner.storage.folders.s3_client import BucketClient
        except ImportError:
            raise InputError(f"{self}: a folder in S3 needs boto3; install it, or ccpso[aws]") from None
        self._request = BucketClient(self._bucket).request

    def __str__(self) -> str:
        return f"s3://{self._root}"

    def names_in(self, directory: str) -> list[str]:
        return self._list(directory, Delimiter="/")

    def paths_under(self, directory: str) -> list[str]:
        return self._list(directory)

    def read(self, name: str) -> bytes:
        with self._request(_TO_READ) as s3:
            return bytes(s3.get_object(**self._object(name))["Body"].read())

    def open(self, name: str) -> pa.NativeFile:
        with self._request(_TO_READ) as s3:
            head = s3.head_object(**self._object(name))

        def fetch(start: int, stop: int) -> bytes:
            with self._request(_TO_READ) as s3:
                part = s3.get_object(**self._object(name), Range=f"bytes={start}-{stop - 1}", IfMatch=head["ETag"])
                return bytes(part["Body"].read())

        return pa.PythonFile(_RemoteFile(head["ContentLength"], fetch), mode="r")

    def write(self, name: str, content: bytes) -> None:
        with self._request("s3:PutObject") as s3:
            s3.put_object(**self._object(name), Body=content)

    def move(self, name: str, target: str) -> None:
        with self._request("s3:GetObject and s3:PutObject") as s3:
            s3.copy_object(**self._object(target), CopySource=self._object(name))
        self.remove(name)

    def remove(self, name: str) -> None:
        with self._request("s3:DeleteObject") as s3:
            s3.delete_object(**self._object(name))

    @contextmanager
    def locked(self, tell: Callable[[str], None]) -> Iterator[None]:
        with super().locked(tell):
            # The lease's version id shows whether the bucket is versioned, without any right to the bucket's settings.
            with self._request(_TO_READ) as s3:
                self.keeps_versions = s3.head_object(**self._object(lease.NAME)).get("VersionId", "null") != "null"
            yield

    def _object(self, name: str) -> dict[str, str]:
        return {"Bucket": self._bucket, "Key": self._prefix + name}

    def _list(self, directory: str, **options: str) -> list[str]:
        prefix = self._prefix + (f"{directory}/" if directory else "")
        with self._request("s3:ListBucket") as s3:
            pages = s3.get_paginator("list_objects_v2").paginate(Bucket=self._bucket, Prefix=prefix, **options)
            keys = [each["Key"] for page in pages for each in page.get("Contents", [])]
        # A key that ends with a slash is how other programs mark a directory.
        return sorted(key.removeprefix(prefix) for key in keys if not key.endswith("/"))


class _RemoteFile(io.RawIOBase):
    """A file of which only the parts that are read are fetched, such as a few columns of a Parquet file."""

    def __init__(self, size: int, fetch: Callable[[int, int], bytes]) -> None:
        self._size = size
        self._fetch = fetch
        self._position = 0

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        stop = self._size if size < 0 else min(self._position + size, self._size)
        content = self._fetch(self._position, stop) if stop > self._position else b""
        self._position += len(content)
        return content


def _check_root(root: str) -> None:
    """Raise InputError unless `root` has the form `bucket` or `bucket/prefix`."""
    if not root:
        raise InputError("s3:// names no bucket; expected s3://bucket/prefix")
    if re.search(r"[\x00-\x1f\ud800-\udfff]", root):
        raise InputError(f"{'s3://' + root!a} holds a control character or bytes that are not UTF-8; leave them out")
    bucket = root.partition("/")[0]
    if not re.fullmatch(r"\w[\w.-]*", bucket, re.ASCII):
        raise InputError(
            f's3://{root}: "{bucket}" cannot be the name of a bucket; expected s3://bucket/prefix. '
            "A server's address goes in AWS_ENDPOINT_URL"
        )
    normalised = posixpath.normpath(root)
    if normalised != root:
        fault = "two slashes in a row" if "//" in root else '"." or ".." between its slashes, which S3 does not resolve'
        if normalised.partition("/")[0] != bucket:
            raise InputError(f"s3://{root} has {fault}; expected s3://bucket/prefix")
        raise InputError(f"s3://{root} has {fault}; did you mean s3://{normalised}?")
