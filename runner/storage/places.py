"""From what the user typed to the kind of folder that it names."""

import os
import re

from experiments.errors import InputError
from experiments.paths import user_path
from runner.storage.folder import Folder, LocalFolder
from runner.storage.s3 import S3Folder


def open_folder(place: str | os.PathLike[str]) -> Folder:
    text = os.fspath(place)
    if text.lower().startswith(("s3:/", "s3:\\")):  # A Path has collapsed the two slashes, and on Windows turned them.
        return S3Folder((text[3:].replace("\\", "/") if text[3] == "\\" else text[3:]).strip("/"))
    if "://" in text or (not isinstance(place, str) and re.match(r"(gs|az|abfss?|hdfs|https?):[/\\]", text)):
        raise InputError(f"{text}: results go to a local folder or to s3://bucket/prefix")
    if not text:
        raise InputError("the name of the results folder is empty")
    try:
        os.fsencode(text)
    except UnicodeError:
        raise InputError(f"{text}: file names cannot hold these characters in this locale; use --out") from None
    return LocalFolder(user_path(text))


def check_will_last(folder: Folder) -> None:
    """Under `ray job submit --working-dir`, a relative path leads into a cache that Ray clears."""
    if re.search(r"runtime_resources[/\\]working_dir_files", folder.identity):
        raise InputError(
            f"{folder} lies in Ray's cache of the job's working folder, which Ray deletes; "
            "give --out an absolute path or s3://bucket/prefix"
        )
