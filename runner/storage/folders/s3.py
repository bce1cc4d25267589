"""A results folder in S3, or in any store that speaks its protocol."""

import errno
import posixpath
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import pyarrow as pa
from pyarrow import fs

from experiments.errors import InputError
from runner.storage.folders import aws, lease
from runner.storage.folders.base import Folder


class S3Folder(Folder):
    """The objects under `root`, which is `bucket` or `bucket/prefix`."""

    is_remote = True

    def __init__(self, root: str) -> None:
        _check_root(root)
        self._root = root
        self._bucket = root.partition("/")[0]
        try:
            self._connection = aws.Connection(self._bucket)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach {self}: {error}") from None

    def __str__(self) -> str:
        return f"s3://{self._root}"

    def names_in(self, directory: str) -> list[str]:
        # Not with `allow_not_found`, under which pyarrow takes a missing bucket for an empty one.
        selector = fs.FileSelector(f"{self._root}/{directory}".rstrip("/"))
        try:
            with self._request("s3:ListBucket") as s3:
                return sorted(info.base_name for info in s3.get_file_info(selector) if info.is_file)
        except FileNotFoundError:
            return []

    def paths_under(self, directory: str) -> list[str]:
        root = f"{self._root}/{directory}"
        try:
            with self._request("s3:ListBucket") as s3:
                found = s3.get_file_info(fs.FileSelector(root, recursive=True))
        except FileNotFoundError:
            return []
        return sorted(info.path.removeprefix(f"{root}/") for info in found if info.is_file)

    def open(self, name: str) -> pa.NativeFile:
        # Without the right to list, S3 answers "denied" for a file that is merely missing.
        with self._request("s3:GetObject and s3:ListBucket") as s3:
            return s3.open_input_file(f"{self._root}/{name}")

    def write(self, name: str, content: bytes) -> None:
        with (
            self._request("s3:PutObject") as s3,
            s3.open_output_stream(f"{self._root}/{name}", compression=None) as file,
        ):
            file.write(content)

    def move(self, name: str, target: str) -> None:
        with self._request("s3:PutObject and s3:DeleteObject") as s3:
            s3.move(f"{self._root}/{name}", f"{self._root}/{target}")

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError), self._request("s3:DeleteObject") as s3:
            s3.delete_file(f"{self._root}/{name}")

    @contextmanager
    def locked(self, tell: Callable[[str], None]) -> Iterator[None]:
        with super().locked(tell):
            # The lease's version id shows whether the bucket is versioned, without any right to the bucket's settings.
            with self.open(lease.NAME) as file:
                self.keeps_versions = file.metadata().get("VersionId", b"null") not in (b"", b"null")
            yield

    @contextmanager
    def _request(self, rights: str) -> Iterator[fs.S3FileSystem]:
        """Yield the file system, and turn S3's errors into those of `Folder`. `rights` are what the request needs."""
        try:
            yield self._connection.file_system()
        except pa.ArrowInvalid as error:
            raise OSError(str(error)) from None
        except OSError as error:
            if "AWS Error NO_SUCH_KEY" in str(error):
                raise FileNotFoundError(errno.ENOENT, str(error)) from None
            if "AWS Error NO_SUCH_BUCKET" in str(error):
                raise OSError(f'there is no bucket "{self._bucket}"; check its name, or create it first') from None
            if "ACCESS_DENIED" in str(error):
                raise OSError(
                    f"access is denied. It takes valid credentials with {rights} on {self._bucket}; "
                    f"docs/cluster.md gives a policy ({error})"
                ) from None
            raise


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
