"""The identity of a user's callable: one hash of its code and of all the state that it can be seen to depend on."""

import sys
from pathlib import Path

from algorithms.callables import environment, package_state
from algorithms.callables.hashing import Hasher, Obstacle, combine
from algorithms.callables.ownership import Ownership, code_files, file_hash, file_of, loaded_modules, users_package_path
from algorithms.callables.sources import SourceScan, folders_among, shared_libraries_among

DIGEST_LENGTH = 20


class Fingerprint:
    """Hashes `value` to the same digest in every process. `name` stands for the value in messages.

    With `by_layout` the digest is that of results versions 2 and 3; see `Hasher`.

    Attributes:
        digest: the hash. It can be trusted only if there are no obstacles.
        obstacles: what could not be hashed.
        unsendable: those obstacles that also cannot be reproduced in a worker.
        hasher: what the walk through the value found.
        variables: what has been changed in the user's partly compiled packages since their import.
        files: the hash of each of the user's files that the digest covers and that a worker must load from disk.
        environment: the environment variables that the code reads.
    """

    def __init__(self, value: object, name: str, *, by_layout: bool = False) -> None:
        self.hasher = Hasher(Ownership(), by_layout=by_layout)
        value_hash = self.hasher.hash(value, name)
        if self.hasher.ownership.is_outdated():
            self.hasher = Hasher(Ownership(), by_layout=by_layout)
            value_hash = self.hasher.hash(value, name)

        self.variables: list[package_state.Variable] = []
        self.unsendable: list[Obstacle] = []
        further = self._hash_changed_variables()
        self.files: dict[str, str] = {}
        scan = SourceScan(sys.path)
        further += self._hash_files(scan)
        self.environment: dict[str, str] = {}
        if self.hasher.reads_environment or scan.reads_environment:
            self.environment = environment.variables_among(self.hasher.strings | scan.strings)
            further += [ascii(item).encode() for item in self.environment.items()]

        self.obstacles = [*self.hasher.obstacles, *self.unsendable]
        # A value that depends on nothing further has the digest under which its runs have always been stored.
        self.digest = (combine(value_hash, *further) if further else value_hash).hex()[:DIGEST_LENGTH]

    def _hash_changed_variables(self) -> list[bytes]:
        hashes = []
        examined: set[str] = set()
        while waiting := self.hasher.compiled_packages - examined:  # A changed variable may lead to another package.
            package = min(waiting)
            examined.add(package)
            variables, obstacles = package_state.changed_variables(package, self.hasher.names)
            self.variables += variables
            self.unsendable += obstacles
            hashes += [self.hasher.hash(tuple(variable), variable.full_name) for variable in variables]
        return hashes

    def _hash_files(self, scan: SourceScan) -> list[bytes]:
        """Fill `files`, and return the hashes of those that the value's own hash does not cover."""
        in_packages = set()
        for package in sorted(self.hasher.compiled_packages):
            if path := users_package_path(package):
                in_packages |= {file.resolve() for file in code_files(path)}
            for name, module in sorted(loaded_modules(package).items()):
                if Path(file_of(module)).is_file():
                    scan.add_file(Path(file_of(module)), name)
        if self.hasher.missing_imports and {"sys", "path"} <= self.hasher.names:
            folders = folders_among(self.hasher.strings, Path.cwd())  # The function extends sys.path itself.
            for name in sorted(self.hasher.missing_imports):
                scan.add_import(name, folders)
        libraries = scan.shared_libraries | shared_libraries_among(self.hasher.strings, Path.cwd())

        others = {*scan.modules, *libraries} - in_packages
        self.files = {str(path): file_hash(path) for path in in_packages | others}
        return sorted(self.files[str(path)].encode() for path in others)
