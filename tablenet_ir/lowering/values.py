"""IR values together with the real numbers that they stand for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from tablenet_ir.support.arrays import Array, Shape, compact


def _filled(number: float) -> Array:
    return field(default_factory=lambda: np.asarray(number))


@dataclass(frozen=True, eq=False)
class Value:
    """The IR value `name` stands for `clip(scale * name + offset, floor, ceiling)`.

    The arrays broadcast to one sample. Constant factors, biases and ReLUs cost nothing as long as
    they stay here; they become ops only when something needs the numbers themselves.
    """

    name: str
    scale: Array = _filled(1.0)  # noqa: RUF009
    offset: Array = _filled(0.0)  # noqa: RUF009
    floor: Array = _filled(-np.inf)  # noqa: RUF009
    ceiling: Array = _filled(np.inf)  # noqa: RUF009

    @property
    def is_clipped(self) -> bool:
        return bool(np.isfinite(self.floor).any() or np.isfinite(self.ceiling).any())

    @property
    def arrays(self) -> tuple[Array, Array, Array, Array]:
        return self.scale, self.offset, self.floor, self.ceiling

    def at(self, name: str, factor: Array | float = 1.0) -> Value:
        """The same numbers in another IR value, whose unit is `factor` times this one's."""
        return replace(self, name=name, scale=compact(np.asarray(self.scale * factor)))

    def affine(self, scale: Array, offset: Array) -> Value:
        """`scale` holds no zero."""
        ends = self.floor * scale + offset, self.ceiling * scale + offset
        arrays = (self.scale * scale, self.offset * scale + offset)
        return Value(self.name, *_compacted(*arrays, np.minimum(*ends), np.maximum(*ends)))

    def clipped(self, low: float, high: float) -> Value:
        floor, ceiling = _compacted(*(np.clip(x, low, high) for x in (self.floor, self.ceiling)))
        return replace(self, floor=floor, ceiling=ceiling)

    def moved(self, name: str, shape: Shape, move: Callable[[Array], Array]) -> Value:
        """After `move`, which takes and gives a batch, has rearranged elements of `shape`."""
        arrays = (move(np.broadcast_to(x, (1, *shape)))[0] if x.ndim else x for x in self.arrays)
        return Value(name, *_compacted(*arrays))


def _compacted(*arrays: Array) -> list[Array]:
    return [compact(np.asarray(array, np.float64)) for array in arrays]


def power_of_two(ratio: Array) -> Array | None:
    """The exponents, if every ratio is a power of two."""
    exponent = np.log2(ratio)
    whole = np.rint(exponent)
    return whole.astype(np.int64) if np.abs(exponent - whole).max() < 1e-6 else None


def bits_over(size: Array, limit: float) -> Array:
    """How many halvings bring a size down to the limit."""
    return np.asarray(np.ceil(np.log2(np.maximum(size / limit, 1.0))), np.int64)


def varies(array: Array, shape: Shape, axes: range | tuple[int, ...]) -> bool:
    """Whether a compact array differs along any of the axes, which count the sample axis."""
    lengths = (1,) * (len(shape) + 1 - array.ndim) + array.shape
    return any(lengths[axis] > 1 for axis in axes)
