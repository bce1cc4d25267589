"""One of the N parts into which a grid's runs are split."""

import re
from dataclasses import dataclass
from typing import Self

from experiments.errors import InputError

MAX_SHARDS = 100_000
_IN_A_NAME = re.compile(r"shard-(\d+)-of-(\d+)")


@dataclass(frozen=True)
class Shard:
    """Part `number` of `count`, from 1. A run's id alone decides its shard, whatever the grid and the folder hold."""

    number: int
    count: int

    @classmethod
    def parse(cls, text: object) -> Self:
        """Read "3/20", or raise InputError."""
        found = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text) if isinstance(text, str) else None
        if not found:
            raise InputError(f"--shard: expected K/N, such as 3/20 for the third of twenty, got {text!r:.40}")
        number, count = map(int, found.groups())
        if not 1 <= count <= MAX_SHARDS:
            raise InputError(f"--shard: expected from 1 to {MAX_SHARDS:,} shards, got {count}")
        if not 1 <= number <= count:
            raise InputError(f"--shard: shards count from 1 to {count}, unlike {number}; give Slurm --array=1-{count}")
        return cls(number, count)

    @classmethod
    def of(cls, run_id: str, count: int) -> Self:
        """Return the one of `count` shards that computes a run."""
        return cls(int(run_id, 16) % count + 1, count)

    @classmethod
    def named_in(cls, name: str) -> Self | None:
        """Return the shard whose `label` a file's name has, if it has one."""
        found = _IN_A_NAME.search(name)
        return cls(int(found[1]), int(found[2])) if found else None

    def __str__(self) -> str:
        return f"shard {self.number}/{self.count}"

    @property
    def label(self) -> str:
        """The part of a file's name which says that this shard wrote it. Such a file holds no other shard's runs."""
        return f"shard-{self.number}-of-{self.count}"

    def owns(self, run_id: str) -> bool:
        """Return whether this shard computes the run."""
        return self.of(run_id, self.count) == self

    def may_have_runs_in(self, name: str) -> bool:
        """Return False for the files of the other shards of the same split."""
        writer = self.named_in(name)
        return writer is None or writer.count != self.count or writer == self
