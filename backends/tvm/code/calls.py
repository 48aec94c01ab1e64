"""The backend's own form of a program: a list of calls on tensors that have no address yet.

A batch is run in *tiles* of a few samples, so that intermediate values stay in the cache. Every
call handles one tile. `program/link.py` later gives the tensors their addresses.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from tvm import ir, tirx

from tablenet_ir.backends.tvm.code.vectors import Expr
from tablenet_ir.ir.types import Info
from tablenet_ir.support.arrays import Array, Shape

# A vector load at the end of a buffer may read past it, so the arena and the constants each end
# with this many spare bytes.
SLACK = 256
# TVM rewrites the signature of a function with the default calling convention. Any other stops it.
_KEEP_SIGNATURE = int(ir.CallingConv.C_PACKED_FUNC)


@dataclass(frozen=True, eq=False)
class Memory:
    """A buffer of `size` bytes in the arena or, if `port` is set, one of the caller's arrays.

    `port` counts through the program's inputs and then its outputs. Buffers are compared by
    identity, so two of equal size are still two buffers.
    """

    size: int = 0
    port: int | None = None


FLAG = Memory(1)  # the arena's first byte, which is set when an input holds NaN


@dataclass(frozen=True)
class Tensor:
    """A value for each sample of a tile, one after another. `shape` is that of one sample."""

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
class Repeat:
    """Shared by the neighbouring calls that make one turn of a loop."""

    turns: int


@dataclass(frozen=True, eq=False)
class Call:
    """One step of a program: a TIR function, and the buffers and constants to pass to it.

    `function` takes a pointer for each of `arguments`, and then the number of samples in the tile.
    A NumPy array among the arguments is a constant. `hint` becomes part of the function's name. If
    `counts` is set, the call is made only for tiles whose number of samples is in that range.
    """

    hint: str
    function: Any
    arguments: tuple[Memory | Array, ...]
    counts: range | None = None
    source: str = ""  # the module's value that the call helps to compute, for profiling
    repeat: Repeat | None = None

    @classmethod
    def of(
        cls, hint: str, buffers: list[tuple[Expr, Memory | Array]], count: Expr, body: Any
    ) -> Call:
        """A call that runs `body`. `buffers` pairs each TIR buffer with the memory behind it."""
        function = over_buffers([buffer for buffer, _ in buffers], [count], body)
        return cls(hint, function, tuple(held for _, held in buffers))


@dataclass
class Program:
    """The calls that take up to `tile` samples from the inputs to the outputs."""

    tile: int
    inputs: int  # how many of the ports are inputs; the rest are outputs
    ports: list[Tensor] = field(default_factory=list)
    calls: list[Call] = field(default_factory=list)

    def tensor(self, shape: Shape, dtype: str) -> Tensor:
        """A new tensor in the arena.

        It has room for one pixel after its last sample. The register kernel computes some positions
        that are not wanted, and stores them there to avoid a branch.
        """
        elements = self.tile * math.prod(shape) + math.prod(shape[-1:])
        return Tensor(Memory(elements * np.dtype(dtype).itemsize), shape, dtype)

    def port(self, shape: Shape, dtype: str) -> Tensor:
        """A tensor for the caller's next input or output."""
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
    """The offset of every point of a grid, in row-major order.

    `grid((2, 3), (10, 1))` gives `[0, 1, 2, 10, 11, 12]`.
    """
    offsets = np.zeros(1, np.int64)
    for count, step in zip(counts, steps, strict=True):
        offsets = (offsets[:, None] + np.arange(count) * step).ravel()
    return offsets
