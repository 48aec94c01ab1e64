"""Turns a formula for each element of a tensor into a vectorised function.

This goes through TE, TVM's tensor expression language, in which such a formula is a *compute*. TE
writes the loops, so it serves every op that needs no hand-written kernel.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from tvm import s_tir, te, tirx

from tablenet_ir.backends.tvm.code.calls import Call, Memory, Tensor
from tablenet_ir.backends.tvm.code.vectors import Expr, serial_loop
from tablenet_ir.support.arrays import Array, Shape

_PREFERRED_LANES = (32, 16, 8)  # these fill whole registers
_MOST_LANES = 64


class Operand:
    """An input of a compute. Indexing it gives an expression, where TE would give a slice."""

    def __init__(self, placeholder: Any) -> None:
        self._placeholder = placeholder

    def __getitem__(self, at: Any) -> Expr:
        return self._placeholder(*at) if isinstance(at, tuple) else self._placeholder(at)


class Stage:
    """Builds one compute: name its inputs with `read` and `constant`, and then call `write`.

    stage = Stage()
    source = stage.read(x)
    call = stage.write("copy", out, out.shape, lambda *at: source[at])
    """

    def __init__(self) -> None:
        self._count = tirx.Var("count", "int32")
        self._reads: list[tuple[Any, Memory | Array]] = []

    def read(self, tensor: Tensor, shape: Shape | None = None) -> Operand:
        """An operand for the tensor, with the sample as its first axis.

        If `shape` is given, each sample is read as if it had that shape.
        """
        whole = (self._count, *(tensor.shape if shape is None else shape))
        return self._placeholder(whole, tensor.dtype, "x", tensor.memory)

    def constant(self, data: Array) -> Operand:
        return self._placeholder(data.shape, data.dtype.name, "numbers", data)

    def _placeholder(self, shape: Any, dtype: str, stem: str, held: Memory | Array) -> Operand:
        placeholder = te.placeholder(shape, dtype, name=f"{stem}{len(self._reads)}")
        self._reads.append((placeholder, held))
        return Operand(placeholder)

    def write(self, hint: str, out: Tensor, shape: Shape, element: Callable[..., Expr]) -> Call:
        """The call that fills `out`, each sample of which is written as if it had `shape`.

        `element` takes the number of the sample and a position on each axis, and gives the value
        there.
        """
        result = te.compute((self._count, *shape), lambda *at: element(*at), name=hint)
        buffers = [*self._reads, (result, out.memory)]
        function = te.create_prim_func([tensor for tensor, _ in buffers])
        function = _scheduled(function, hint, shape)
        held = [
            (param, memory) for param, (_, memory) in zip(function.params, buffers, strict=True)
        ]
        samples = function.body.block.body
        body = serial_loop(samples.loop_var, samples.extent, samples.body)
        return Call.of(hint, held, samples.extent, body)


def _scheduled(function: Any, block_name: str, shape: Shape) -> Any:
    """Vectorise the last axis that is longer than 1, inside any reduction."""
    axis = max((n for n, length in enumerate(shape) if length > 1), default=0)
    lanes = _lanes(shape[axis])
    if lanes == 1:
        return function
    schedule = s_tir.Schedule(function, enable_check=False)
    block = schedule.get_sblock(block_name)
    loops = schedule.get_loops(block)
    reductions = loops[len(shape) + 1 :]
    _, inner = schedule.split(loops[axis + 1], [None, lanes])
    if loops[axis + 2 :]:
        schedule.reorder(*loops[axis + 2 :], inner)
    schedule.vectorize(inner)
    if reductions:
        schedule.decompose_reduction(block, reductions[0])
    return schedule.mod["main"]


def _lanes(length: int) -> int:
    """The vector width for an axis. It must divide the length, or TVM would not vectorise it."""
    for lanes in _PREFERRED_LANES:
        if length % lanes == 0:
            return lanes
    return max(lanes for lanes in range(1, _MOST_LANES + 1) if length % lanes == 0)
