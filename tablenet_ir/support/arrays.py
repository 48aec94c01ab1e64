"""The array types that every module uses, and small helpers on arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Shape = tuple[int, ...]


def compact(data: Array) -> Array:
    """The smallest array that broadcasts to `data`: `[[1, 2], [1, 2]]` gives `[1, 2]`."""
    for axis in range(data.ndim):
        first = data.take([0], axis=axis)
        if (data == first).all():
            data = first
    while data.ndim and len(data) == 1:
        data = np.asarray(data[0])
    return data


def thinned(samples: Array, most: int) -> Array:
    """At most `most` samples, spread evenly, because data is often sorted by class."""
    return samples[:: -(-len(samples) // most)]
