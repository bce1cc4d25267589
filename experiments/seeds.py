"""Random streams and ids, derived from stable names."""

import hashlib
import json

import numpy as np


def digest(*names: object) -> str:
    """A hash of plain data that is the same in every process and release."""
    return hashlib.sha256(json.dumps(names, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def stream(*names: object) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(int(digest(*names), 16)))
