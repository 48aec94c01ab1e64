"""Writes TIR statement by statement, for the kernels that are too irregular for a TE compute."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from tvm import tirx

from tablenet_ir.backends.tvm.code.calls import SLACK, Call, Memory, Tensor
from tablenet_ir.backends.tvm.code.vectors import (
    Expr,
    cast,
    element_type,
    lanes_of,
    opaque,
    serial_loop,
    splat,
)
from tablenet_ir.support.arrays import Array

CACHE_LINE = 64  # bytes, which is also the widest vector of any instruction set
# The arguments of llvm.prefetch: for reading, into the nearest cache, of data and not code.
_PREFETCH_OPTIONS = (0, 3, 1)
# Evenly spaced numbers are computed only over a span that cannot overflow an int32.
_WIDEST_COMPUTED_SPAN = 2**30


class Writer:
    """Collects the statements of one function, which handles a tile of `count` samples.

    Python code that uses a writer reads like the code that it generates. The body of a `w.loop`
    runs once in Python, to record its statements, and as often as the loop says in the generated
    function:

        w = Writer()
        source, result = w.tensor("x", x), w.tensor("out", out)
        for n in w.loop(w.count * x.size, "n"):
            result.store(n, source.load(n) + 1)
        call = w.finish("increment")
    """

    def __init__(self) -> None:
        self.count = tirx.Var("count", "int32")
        self._buffers: list[tuple[Expr, Memory | Array]] = []
        self._variables: list[Expr] = []
        self._blocks: list[list[Any]] = [[]]

    def finish(self, hint: str) -> Call:
        """The call of the finished function, whose name will hold `hint`."""
        # A store before and after keeps each variable alive throughout. TVM would otherwise have
        # them share memory, which LLVM cannot turn back into separate registers.
        stores = [
            tirx.BufferStore(v, splat(0, str(v.ty.dtype.dtype)), [0]) for v in self._variables
        ]
        body = [*map(tirx.AllocBuffer, self._variables), *stores, *self._blocks[0], *stores]
        return Call.of(hint, self._buffers, self.count, _sequence(body))

    def tensor(self, name: str, tensor: Tensor) -> Flat:
        """A buffer through which the function reads or writes a tensor."""
        return self._argument(name, tensor.memory, tensor.dtype, tensor.memory.size)

    def scratch(self, name: str, size: int, dtype: str) -> Flat:
        """A buffer of `size` elements in the arena that only this function uses."""
        memory = Memory(size * np.dtype(dtype).itemsize)
        return self._argument(name, memory, dtype, memory.size)

    def constant(self, name: str, data: Array) -> Flat:
        """A read-only buffer that holds `data`."""
        return self._argument(name, data, data.dtype.name, data.nbytes)

    def _argument(self, name: str, held: Memory | Array, dtype: str, size: int) -> Flat:
        length = (size + SLACK) // np.dtype(dtype).itemsize
        shape = (tirx.const(length, "int32" if length < 2**31 else "int64"),)
        self._buffers.append((tirx.decl_buffer(shape, dtype, name, layout=None), held))
        return Flat(self, self._buffers[-1][0])

    def numbers(self, name: str, data: Array, dtype: str = "int32") -> Numbers:
        """Like `constant`, but the numbers become part of the code where they can."""
        return Numbers(data.ravel().astype(dtype), lambda held: self.constant(name, held))

    def emit(self, statement: Any) -> None:
        self._blocks[-1].append(statement)

    def let(self, name: str, value: Expr) -> Expr:
        """Evaluate an expression at this point, and give a name through which to use its value."""
        if isinstance(value, int):
            return value
        variable = tirx.Var(name, value.ty)
        self.emit(tirx.Bind(variable, value))
        return variable

    def variable(self, name: str, value: Expr) -> Variable:
        """A scalar or vector that can change. LLVM keeps it in a register."""
        buffer = tirx.decl_buffer((lanes_of(value),), element_type(value), name, layout=None)
        self._variables.append(buffer)
        variable = Variable(Flat(self, buffer), lanes_of(value))
        variable.value = value
        return variable

    def loop(self, count: Expr, name: str, unroll: bool = False) -> Iterator[Expr]:
        """Loop from 0 to `count - 1`.

        If `count` is a Python number and `unroll` is set, or the loop has at most one turn, the
        body is repeated in the code and the index is a Python number.
        """
        if isinstance(count, int) and (unroll or count <= 1):
            yield from range(count)
            return
        index = tirx.Var(name, "int32")
        with self._block(lambda body: serial_loop(index, count, body)):
            yield index

    def between(self, begin: Expr, end: Expr, step: int = 1) -> Iterator[Expr]:
        """Loop over `range(begin, end, step)`, whose bounds need only be known at run time."""
        for n in self.loop(self.let("steps", (end - begin + (step - 1)) // step), "n"):
            yield self.let("at", begin + n * step)

    def rolled(self, begin: Expr, end: Expr, step: int) -> Iterator[Expr]:
        """Like `between`, but LLVM cannot count the turns, and so does not unroll the loop."""
        position = self.variable("position", splat(begin, "int32"))
        with self._block(lambda body: tirx.While(position.value < end, body)):
            at = self.let("at", position.value)
            yield at
            position.value = opaque(at + step)

    def spans(self, length: int, lanes: int) -> Iterator[tuple[Expr, int]]:
        """Loop over `length` elements in vectors, giving the start and the lanes of each.

        The last vector may be shorter: 10 elements in 4 lanes give (0, 4), (4, 4) and (8, 2).
        """
        whole, rest = divmod(length, lanes)
        for n in self.loop(whole, "vector"):
            yield n * lanes, lanes
        if rest:
            yield whole * lanes, rest

    def when(self, condition: Expr) -> Any:
        """A `with` block whose statements run only if the condition holds at run time."""
        return self._block(lambda body: tirx.IfThenElse(condition, body, None))

    @contextmanager
    def _block(self, wrap: Callable[[Any], Any]) -> Iterator[None]:
        self._blocks.append([])
        yield
        self.emit(wrap(_sequence(self._blocks.pop())))


class Flat:
    """A one-dimensional buffer. Positions count elements, and a vector covers adjacent ones."""

    def __init__(self, writer: Writer, buffer: Expr) -> None:
        self._writer, self._buffer = writer, buffer
        self.dtype = str(buffer.ty.dtype.dtype)

    def load(self, at: Expr, lanes: int = 1) -> Expr:
        return tirx.BufferLoad(self._buffer, [_span(at, lanes)])

    def store(self, at: Expr, value: Expr) -> None:
        where = [_span(at, lanes_of(value))]
        self._writer.emit(tirx.BufferStore(self._buffer, cast(value, self.dtype), where))

    def prefetch(self, at: Expr) -> None:
        """Start to read a cache line into L1. It does no harm if that lies outside the buffer."""
        address = tirx.address_of(self.load(at))
        self._writer.emit(
            tirx.Evaluate(
                tirx.call_llvm_intrin("void", "llvm.prefetch", address, *_PREFETCH_OPTIONS)
            )
        )

    def fill(self, at: Expr, length: int, value: int | float) -> None:
        """Set `length` elements from `at` on to `value`."""
        for offset, lanes in self._writer.spans(
            length, CACHE_LINE // np.dtype(self.dtype).itemsize
        ):
            self.store(at + offset, splat(value, self.dtype, lanes))


class Variable:
    """A variable of the generated code. Assigning to `value` writes a statement that changes it."""

    def __init__(self, place: Flat, lanes: int) -> None:
        self._place, self._lanes = place, lanes

    @property
    def value(self) -> Expr:
        return self._place.load(0, self._lanes)

    @value.setter
    def value(self, value: Expr) -> None:
        self._place.store(0, value)


class Numbers:
    """An array of constants that is kept in memory only if it has to be.

    A load becomes a literal if all the numbers are equal or the position is known, and a formula if
    they are evenly spaced. Only otherwise is the array stored, by calling `store`.
    """

    def __init__(self, data: Array, store: Callable[[Array], Flat]) -> None:
        self.data, self._store = data, store
        self._stored: Flat | None = None
        self._step = int(data[1]) - int(data[0]) if len(data) > 1 else 0
        self._is_uniform = bool((data == data[0]).all())
        self._is_evenly_spaced = data.dtype.kind != "f" and bool(
            (np.diff(data.astype(np.int64)) == self._step).all()
        )

    def load(self, at: Expr, lanes: int = 1) -> Expr:
        dtype = self.data.dtype.name
        if self._is_uniform:
            return splat(self.data[0].item(), dtype, lanes)
        if lanes == 1 and isinstance(at, int):
            return splat(self.data[at].item(), dtype)
        span = abs(self._step) * len(self.data)
        if lanes == 1 and self._is_evenly_spaced and span < _WIDEST_COMPUTED_SPAN:
            return cast(at * self._step + int(self.data[0]), dtype)
        self._stored = self._stored or self._store(self.data)
        return self._stored.load(at, lanes)


def _span(at: Expr, lanes: int) -> Expr:
    at = tirx.const(at, "int32") if isinstance(at, int) else at
    return at if lanes == 1 else tirx.Ramp(at, splat(1, str(at.ty.dtype)), lanes)


def _sequence(statements: list[Any]) -> Any:
    return statements[0] if len(statements) == 1 else tirx.SeqStmt(statements)
