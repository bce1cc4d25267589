"""From the location that the user gave to the kind of folder that it names."""

import os
import re

from experiments.errors import InputError
from experiments.text.paths import user_path
from runner.storage.folders.base import Folder
from runner.storage.folders.local import LocalFolder
from runner.storage.folders.s3 import S3Folder

_URL_IN_A_PATH = re.compile(r"(gs|az|abfss?|hdfs|https?):[/\\]")
"""`pathlib` collapses a URL's two slashes into one, and on Windows turns it into a backslash."""


def open_folder(location: str | os.PathLike[str]) -> Folder:
    """Return the folder at a local path or at s3://bucket/prefix. It need not exist yet."""
    text = os.fspath(location)
    if text.lower().startswith(("s3:/", "s3:\\")):
        root = text[len("s3:") :]
        if root.startswith("\\"):
            root = root.replace("\\", "/")
        return S3Folder(root.strip("/"))
    if "://" in text or (not isinstance(location, str) and _URL_IN_A_PATH.match(text)):
        raise InputError(f"{text}: results go to a local folder or to s3://bucket/prefix")
    if not text:
        raise InputError("the name of the results folder is empty")
    try:
        os.fsencode(text)
    except UnicodeError:
        raise InputError(f"{text}: file names cannot hold these characters in this locale; use --out") from None
    return LocalFolder(user_path(text))


def check_will_last(folder: Folder) -> None:
    """Refuse a folder in a cache that Ray clears, where a relative path leads under `ray job submit --working-dir`."""
    if re.search(r"runtime_resources[/\\]working_dir_files", folder.identity):
        raise InputError(
            f"{folder} lies in Ray's cache of the job's working folder, which Ray deletes; "
            "give --out an absolute path or s3://bucket/prefix"
        )
