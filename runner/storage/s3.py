"""A results folder in S3, or in any store that speaks its protocol."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import pyarrow as pa
from pyarrow import fs

from experiments.errors import InputError
from runner.storage import aws, lease
from runner.storage.folder import Folder


class S3Folder(Folder):
    is_remote = True

    def __init__(self, root: str) -> None:
        if not root:
            raise InputError("s3:// names no bucket; expected s3://bucket/prefix")
        self._root, self._bucket = root, root.partition("/")[0]
        try:
            self._connection = aws.Connection(self._bucket)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach {self}: {error}") from None

    def __str__(self) -> str:
        return f"s3://{self._root}"

    @contextmanager
    def _s3(self, right: str) -> Iterator[fs.S3FileSystem]:
        try:
            yield self._connection.file_system()
        except OSError as error:
            if "ACCESS_DENIED" not in str(error):
                raise
            raise OSError(
                f"access is denied. It takes valid credentials with {right} on {self._bucket}; "
                f"docs/cluster.md gives a policy ({error})"
            ) from None

    def names_in(self, directory: str) -> list[str]:
        selector = fs.FileSelector(f"{self._root}/{directory}".rstrip("/"), allow_not_found=True)
        with self._s3("s3:ListBucket") as s3:
            return sorted(info.base_name for info in s3.get_file_info(selector) if info.is_file)

    def open(self, name: str) -> pa.NativeFile:
        # Without the right to list, S3 answers "denied" for a file that is merely missing.
        with self._s3("s3:GetObject and s3:ListBucket") as s3:
            return s3.open_input_file(f"{self._root}/{name}")

    def write(self, name: str, content: bytes) -> None:
        with self._s3("s3:PutObject") as s3, s3.open_output_stream(f"{self._root}/{name}", compression=None) as file:
            file.write(content)

    def move(self, name: str, target: str) -> None:
        with self._s3("s3:PutObject and s3:DeleteObject") as s3:
            s3.move(f"{self._root}/{name}", f"{self._root}/{target}")

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError), self._s3("s3:DeleteObject") as s3:
            s3.delete_file(f"{self._root}/{name}")

    @contextmanager
    def locked(self, tell: Callable[[str], None]) -> Iterator[None]:
        with super().locked(tell):
            with self.open(lease.NAME) as file:  # This needs no right to the bucket's settings.
                self.keeps_versions = file.metadata().get("VersionId", b"null") not in (b"", b"null")
            yield
