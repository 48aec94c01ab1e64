"""A program as a list of calls on tensors, before anything has an address."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from tvm import ir, tirx

from tablenet_ir.backends.tvm.code.vectors import Expr
from tablenet_ir.ir.types import Info
from tablenet_ir.support.arrays import Array, Shape

SLACK = 256  # bytes after all memory, into which vector loads may run
_KEEP_SIGNATURE = int(ir.CallingConv.C_PACKED_FUNC)  # any convention but the default one


@dataclass(frozen=True, eq=False)
class Memory:
    """Part of the arena, or the caller's array at position `port` among inputs and outputs."""

    size: int = 0
    port: int | None = None


FLAG = Memory(1)  # the arena's first byte, which nothing else uses


@dataclass(frozen=True)
class Tensor:
    """The samples of a tile, one after another. `shape` is that of one sample."""

    memory: Memory
    shape: Shape
    dtype: str

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def itemsize(self) -> int:
        return np.dtype(self.dtype).itemsize

    def reshaped(self, shape: Shape) -> Tensor:
        return Tensor(self.memory, shape, self.dtype)


@dataclass(frozen=True, eq=False)
class Call:
    """`function` takes a pointer per argument, then the number of samples, which is in `counts`.

    An array among the arguments is a constant.
    """

    hint: str
    function: Any
    arguments: tuple[Memory | Array, ...]
    counts: range | None = None
    source: str = ""  # the value of the module that it works towards

    @classmethod
    def of(
        cls, hint: str, buffers: list[tuple[Expr, Memory | Array]], count: Expr, body: Any
    ) -> Call:
        """From a statement and what stands behind each of its buffers."""
        function = over_buffers([buffer for buffer, _ in buffers], [count], body)
        return cls(hint, function, tuple(held for _, held in buffers))


@dataclass
class Program:
    """The calls that take up to `tile` samples from the inputs to the outputs."""

    tile: int
    inputs: int  # the first so many ports
    ports: list[Tensor] = field(default_factory=list)
    calls: list[Call] = field(default_factory=list)

    def tensor(self, shape: Shape, dtype: str) -> Tensor:
        """Room in the arena, with one spare pixel for stores that are of no use."""
        elements = self.tile * math.prod(shape) + math.prod(shape[-1:])
        return Tensor(Memory(elements * np.dtype(dtype).itemsize), shape, dtype)

    def port(self, shape: Shape, dtype: str) -> Tensor:
        self.ports.append(Tensor(Memory(port=len(self.ports)), shape, dtype))
        return self.ports[-1]


def over_buffers(buffers: list[Expr], numbers: list[Expr], body: Any) -> Any:
    """A subroutine that takes a pointer for each buffer, then the numbers."""
    pointers = [tirx.Var(f"{b.name}_data", ir.PointerType(b.ty.dtype)) for b in buffers]
    views = [tirx.DeclBuffer(b, data=p) for b, p in zip(buffers, pointers, strict=True)]
    return subroutine([*pointers, *numbers], [*views, body])


def subroutine(params: list[Expr], statements: list[Any]) -> Any:
    """A PrimFunc that other PrimFuncs call directly, even once Relax has given it a symbol."""
    body = tirx.SeqStmt([*statements, tirx.Return(tirx.const(0, "int32"))])
    attributes = {"s_tir": True, "tirx.noalias": True, "calling_conv": _KEEP_SIGNATURE}
    return tirx.PrimFunc(params, body, ir.PrimType("int32")).with_attr(attributes)


def storage_type(info: Info) -> str:
    """The narrowest type for a value that arithmetic in int32 can read."""
    dtype = info.scalar.dtype
    return "int32" if dtype == np.uint32 else dtype.name


def strides(shape: Shape) -> Shape:
    """Elements from one position to the next along each axis."""
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


def grid(counts: Shape, steps: Shape | Array) -> Array:
    """The offset of every point of a grid, in row-major order."""
    offsets = np.zeros(1, np.int64)
    for count, step in zip(counts, steps, strict=True):
        offsets = (offsets[:, None] + np.arange(count) * step).ravel()
    return offsets
