"""Names for the array types used throughout."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Groups: TypeAlias = list[Indices]
Scorer: TypeAlias = Callable[[Floats], Floats]
"""Takes one candidate per row and returns one value per row."""
