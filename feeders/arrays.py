"""The array types that pass between layers."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def read_only(values: object, dtype: type = float) -> NDArray:
    """A copy that cannot be written to, so that layers can share it."""
    array: NDArray = np.array(values, dtype=dtype)
    array.flags.writeable = False
    return array
