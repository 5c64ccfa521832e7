"""Array types."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]


def frozen(values: ArrayLike) -> Array:
    """Return a read-only float copy, for the fields of frozen models."""
    array = np.array(values, dtype=float, order="C")
    array.flags.writeable = False
    return array
