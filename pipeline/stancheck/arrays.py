"""Names for the array types used throughout."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
# Stan data: one int64 or float64 array for each variable, in its declared shape (0-d for scalars).
Data: TypeAlias = Mapping[str, NDArray[Any]]
