"""One search whose node and driver are killed, as both the loopback cluster and the rig run it."""

import json
import os
import subprocess
import sys
from collections import Counter

import psutil

from ccpso import minimize
from tests.support import CHECKS_ON_RESUME, HANG, started, wait_for

BUDGET = 40
SCRIPT = f"""
import json, sys, ccpso, model
model.CENTRE = 1.25
sys.is_the_driver = True
with ccpso.cluster() as pool:
    print("size:", pool.size, file=sys.stderr)
    result = ccpso.minimize(
        model.cost, [(-5, 5)] * 3, "pso", swarm_size=8, budget={BUDGET}, rng=0,
        workers=pool, checkpoint="state", on_error="skip", history=True,
    )
json.dump([result.x.tolist(), result.history["fun"].tolist(), result.nfailed], sys.stdout)
"""
MODEL = """
import os, sys, time
from pathlib import Path

CENTRE = 0.0

def cost(x):
    '''Notes the call in its node's folder, and waits until the node's file `allowed` has at least its number.'''
    if hasattr(sys, "is_the_driver"):  # A fork of it, with which the workers are compared.
        return ((x - CENTRE) ** 2).sum()
    folder = Path(os.environ.get("NODE_FOLDER") or Path.home())
    with open(folder / "calls", "a") as calls:
        print(os.getpid(), x.tobytes().hex(), file=calls)
    number = len((folder / "calls").read_text().splitlines())
    while not (folder / "allowed").exists() or number > int((folder / "allowed").read_text() or 0):
        time.sleep(0.05)
    return ((x - CENTRE) ** 2).sum()
"""


def calls(folder):
    """The process and the point of each call that has begun on a node."""
    file = folder / "calls"
    return [line.split() for line in file.read_text().splitlines()] if file.exists() else []


def allow(folder, count):
    (folder / "allowed").write_text(str(count))


class Driver:
    """A search's script in a process of its own, on a loopback cluster."""

    def __init__(self, script, cluster):
        self.log = script.with_name("log")
        with self.log.open("w") as errors:
            environment = os.environ | cluster.env | {"RAY_ADDRESS": cluster.address}
            self.process = subprocess.Popen(
                [sys.executable, script], cwd=script.parent, env=environment, stdout=subprocess.PIPE, stderr=errors
            )
        started.append(self.process)

    def waiting_call(self, node, number):
        """Lets the node's calls before that one finish, and gives its process and its point."""
        allow(node, number - 1)
        wait_for(lambda: len(calls(node)) == number or self.process.poll() is not None)
        assert self.process.poll() is None, self.log.read_text()
        pid, point = calls(node)[-1]
        return psutil.Process(int(pid)), point

    def printed(self):
        printed, _ = self.process.communicate(timeout=HANG)
        assert self.process.returncode == 0, self.log.read_text()
        return printed


def check(printed, nodes, *, running):
    """The result is that of an unbroken search, and only the `running` points and a resume's checks were repeated."""
    unbroken = minimize(
        lambda x: ((x - 1.25) ** 2).sum(), [(-5, 5)] * 3, "pso", swarm_size=8, budget=BUDGET, rng=0, history=True
    )
    assert json.loads(printed) == [unbroken.x.tolist(), unbroken.history["fun"].tolist(), 0]
    evaluated = Counter(point for folder in nodes for _, point in calls(folder))
    needed = Counter([x.tobytes().hex() for x in unbroken.history["x"]] + running)
    assert evaluated.keys() == needed.keys() and evaluated >= needed
    assert (evaluated - needed).total() <= CHECKS_ON_RESUME
