"""A real Ray cluster on loopback, which starts without workers."""

import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support import HANG


class Cluster:
    def __init__(self, scratch):
        self.scratch = Path(scratch)
        self.env = {"RAY_TMPDIR": scratch, "RAY_AUTH_TOKEN": "0123456789abcdef" * 4}
        self.env |= {"RAY_health_check_period_ms": "500", "RAY_health_check_initial_delay_ms": "500"}
        command, pipe = [sys.executable, "-P", Path(__file__).with_name("nodes.py")], subprocess.PIPE
        self.keeper = subprocess.Popen(
            command, cwd=scratch, env=os.environ | self.env, stdin=pipe, stdout=pipe, text=True
        )
        self.address = self._answer().split()[1]

    def order(self, line):
        print(line, file=self.keeper.stdin, flush=True)
        self._answer()

    def _answer(self):
        return next(line for line in self.keeper.stdout if line.startswith("ready"))


@contextmanager
def loopback_cluster():
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as scratch:  # Sockets need a short path.
        cluster = Cluster(scratch)
        try:
            yield cluster
        finally:
            cluster.keeper.communicate(timeout=HANG)
