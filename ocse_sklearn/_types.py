"""The names of types that the whole package uses."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.intp]
Booleans: TypeAlias = NDArray[np.bool_]
Key: TypeAlias = str | int | tuple  # A column or a node, by label or by index.
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
