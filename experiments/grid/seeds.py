"""Random streams and ids, derived from stable names."""

import hashlib
import json

import numpy as np


def digest(*names: object) -> str:
    """Return a hash of plain data that is the same in every process and release."""
    return hashlib.sha256(json.dumps(names, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def stream(*names: object) -> np.random.Generator:
    """Return a random generator that depends on these names alone."""
    return np.random.Generator(np.random.PCG64(int(digest(*names), 16)))
