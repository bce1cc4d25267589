"""From what the user typed to the kind of folder that it names."""

import os

from experiments.errors import InputError
from experiments.paths import user_path
from runner.storage.folder import Folder, LocalFolder
from runner.storage.s3 import S3Folder


def open_folder(place: str | os.PathLike[str]) -> Folder:
    text = os.fspath(place)
    if text.lower().startswith("s3:/"):  # A Path has collapsed the two slashes.
        return S3Folder(text[3:].strip("/"))
    if "://" in text:
        raise InputError(f"{text}: results go to a local folder or to s3://bucket/prefix")
    if not text:
        raise InputError("the name of the results folder is empty")
    try:
        os.fsencode(text)
    except UnicodeError:
        raise InputError(f"{text}: file names cannot hold these characters in this locale; use --out") from None
    return LocalFolder(user_path(text))
