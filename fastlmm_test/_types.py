"""Array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # float64; NumPy's stubs lose that type in most arithmetic
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]
Effects = tuple[int, ...]  # its length tells a kernel, as it compiles, how many a level has
