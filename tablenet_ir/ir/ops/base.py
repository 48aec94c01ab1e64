"""What ops have in common."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING

from tablenet_ir.ir import limits
from tablenet_ir.ir.errors import require
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.ir.schema import Float, Ints, MaybeConst, Numbers, Statement, Text, Value
from tablenet_ir.ir.types import Info
from tablenet_ir.support.arrays import Shape

if TYPE_CHECKING:
    from tablenet_ir.ir.scope import Scope


@dataclass(frozen=True)
class Op(Statement):
    """An op; `name` is its result."""

    def infer(self, scope: Scope) -> Info:
        """Check the op, and give the shape and range of its result."""
        raise NotImplementedError

    def lookups(self, scope: Scope) -> int:
        """Table reads per sample."""
        return 0

    def adds(self, scope: Scope) -> int:
        """Scalar additions per sample. A sum of n terms counts n - 1."""
        return 0


@dataclass(frozen=True)
class Noted(Op):
    """An op whose result may stand for the model's tensor `source`, as `step * value + offset`.

    If some of the tensor was pruned, `kept` lists the positions on its last axis that are left.
    `ir/notes.py` explains `gain`, `bias` and `span`. None of these attributes changes a result.
    """

    x: Value
    _: KW_ONLY
    source: Text = ""
    step: Numbers = 1.0
    offset: Numbers = 0.0
    kept: MaybeConst = None
    gain: Float = field(default=0.0, compare=False)
    bias: Float = field(default=0.0, compare=False)
    span: Float = field(default=0.0, compare=False)

    def check_notes(self, scope: Scope) -> None:
        shape = scope.values[self.x].shape
        scope.broadcast(self.step, shape, "step")
        scope.broadcast(self.offset, shape, "offset")
        if self.kept is not None:
            kept = scope.integers(self.kept, "kept")
            fits = kept.shape == shape[-1:] and kept.min() >= 0
            require(fits, "kept must list a position for each element of the last axis", "kept")


@dataclass(frozen=True)
class Windowed(Op):
    """An op over the spatial axes of `[?, *spatial, channels]`."""

    x: Value
    _: KW_ONLY
    kernel: Ints
    stride: Ints = ()
    dilation: Ints = ()
    pad: Ints = ()

    @property
    def geometry(self) -> Geometry:
        return Geometry.of(self.kernel, self.stride, self.dilation, self.pad)

    def check_geometry(self, x: Info) -> None:
        geometry, rank = self.geometry, len(x.shape) - 1
        require(rank >= 1, f"expected [?, *spatial, channels], not {x}", "x")
        for name in ("kernel", "stride", "dilation"):
            sizes = getattr(geometry, name)
            require(
                len(sizes) == rank and min(sizes) >= 1,
                f"{name} must list {rank} positive sizes, one per spatial axis of {x}",
                name,
            )
        require(len(geometry.pad) == 2 * rank, f"pad must list {2 * rank} amounts", "pad")

    def positions(self, x: Info) -> Shape:
        """Check that windows slide over `x`, and count them along each axis."""
        self.check_geometry(x)
        geometry, spatial = self.geometry, x.shape[:-1]
        require(min(geometry.pad) >= 0, "pad must not be negative", "pad")
        positions = geometry.positions(spatial)
        require(min(positions) >= 1, f"the kernel does not fit in {x}", "kernel")
        padded = math.prod(n + sum(m) for n, m in zip(spatial, geometry.margins, strict=True))
        check_size(max(padded, math.prod(positions) * geometry.taps) * x.shape[-1])
        return positions


def check_size(elements: int) -> None:
    require(
        elements <= limits.MAX_ELEMENTS,
        f"{elements:,} elements per sample is past the limit of {limits.MAX_ELEMENTS:,}",
    )


def check_axis(axis: int, x: Info) -> None:
    require(1 <= axis <= len(x.shape), f"axis must be from 1 to {len(x.shape)} for {x}", "axis")


def resized(shape: Shape, axis: int, length: int) -> Shape:
    """A sample's shape with another length on an axis that counts the sample axis."""
    return (*shape[: axis - 1], length, *shape[axis:])
