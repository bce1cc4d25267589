"""The hash that stands for a snapshot in run ids. Neither the main file's name nor line ends are part of it."""

import ast
import codecs
import hashlib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

from algorithms.callables.fingerprint import DIGEST_LENGTH
from algorithms.callables.ownership import with_plain_line_ends
from experiments.grid import CodeSource, Identity
from experiments.grid.seeds import digest
from experiments.user_code.bundle import Bundle

NAMELESS = ":"
"""Starts the name of a callable in a file, where the file's own name is left out."""
_OWN_NAMES = ("__file__", "__name__", "__spec__")
_DROPPING_THE_NAME = ("parent", "parents", "dirname", "with_name", "getLogger")


def snapshot_hash(use: str, bundle: Bundle) -> str:
    """Return a hash of the bundle's files. The one that `use` names counts without its name, unless it reads that."""
    place = use.rpartition(":")[0]
    main = place if place.endswith(".py") else place.replace(".", "/") + ".py"
    hashes = {name: _content_hash(name, content) for name, content in bundle.files.items()}
    if main not in hashes or _reads_its_own_name(bundle.files[main]):
        return digest(main, hashes)[:DIGEST_LENGTH]
    main_hash = hashes.pop(main)
    return digest(main.rpartition("/")[0], main_hash, hashes)[:DIGEST_LENGTH]


def revision_of(files_hash: str, outside: Sequence[str], variables: Mapping[str, str]) -> str:
    """Return one hash of a snapshot, of the user's code outside it, and of the environment variables that it reads."""
    revision = files_hash
    if outside:
        revision = digest(revision, list(outside))[:DIGEST_LENGTH]
    if variables:
        revision = digest(revision, variables)[:DIGEST_LENGTH]
    return revision


def file_identity(source: CodeSource) -> Identity:
    """Return the identity of code in a snapshot. Its streams depend on the callable's name alone, so edits keep them.

    A pinned revision such as "1" says nothing about the code, so there the file's name tells one from another, in ids
    and streams alike. A study that pins its code thus repeats in any folder, whichever release began it.
    """
    name = source.use if source.is_pinned else NAMELESS + source.use.rpartition(":")[2]
    code = digest(name, source.revision)[:DIGEST_LENGTH]
    if source.is_pinned:
        return replace(source.in_ids, code=code)
    return Identity(name, source.revision, None, stream=name, code=code)


def _content_hash(name: str, content: bytes) -> str:
    if name.endswith(".py"):
        content = content.removeprefix(codecs.BOM_UTF8)
    return hashlib.sha256(with_plain_line_ends(content)).hexdigest()


def _reads_its_own_name(source: bytes) -> bool:
    """Return whether a copy under another name may act differently, as with `Path(__file__).with_suffix(".csv")`."""
    with warnings.catch_warnings(action="ignore"):
        waiting: list[ast.AST] = [ast.parse(source)]
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.Name) and node.id in _OWN_NAMES:
            return True
        called = node.func if isinstance(node, ast.Call) else node
        if isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'":
            waiting += node.orelse
        elif getattr(called, "attr", getattr(called, "id", None)) not in _DROPPING_THE_NAME:
            waiting += ast.iter_child_nodes(node)
    return False
