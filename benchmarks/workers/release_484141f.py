"""A script that serves the `Optimizer` of commit 484141f through its standard streams, as the baseline.

It reads the keywords, and then takes turns: it writes a batch, and reads the fields of its `Outputs`.
"""

import pickle
import sys
from importlib import import_module
from pathlib import Path

_RELEASE = Path(__file__).parents[2] / "algorithms/checkpoints/migration/release_484141f.zip"

if __name__ == "__main__":
    sys.path.insert(0, str(_RELEASE))
    old = import_module("algorithms")
    with old.Optimizer(**pickle.load(sys.stdin.buffer)) as optimizer:
        while True:
            points = optimizer.ask()
            pickle.dump(points, sys.stdout.buffer)
            sys.stdout.buffer.flush()
            fields = pickle.load(sys.stdin.buffer)
            optimizer.tell(points, fields["value"] if list(fields) == ["value"] else old.Outputs(**fields))
