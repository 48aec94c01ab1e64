"""Gives a program's tensors and constants addresses, and writes the function that runs it.

All constants go in one array and all intermediate tensors in another, the arena. The generated code
therefore takes few arguments and never allocates memory.
"""

from __future__ import annotations

import hashlib
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import tvm
import tvm_ffi
from tvm import ir, tirx

from tablenet_ir.backends.arena import plan_arena
from tablenet_ir.backends.tvm.code.calls import (
    FLAG,
    SLACK,
    Call,
    Memory,
    Program,
    over_buffers,
    subroutine,
)
from tablenet_ir.backends.tvm.code.vectors import Expr, long, round_up, serial_loop
from tablenet_ir.backends.tvm.runtime.memory import ALIGNMENT, aligned_bytes
from tablenet_ir.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Linked:
    """A program whose buffers have addresses, as TIR functions that are ready to compile.

    `tile` is the symbol of the function that takes one tile through every call. Its arguments are
    the addresses of the ports, the constants and an arena, then the first sample and the number of
    samples. `steps` holds that function and all that it calls. An *entry* is a function that is
    called from outside and loops over tiles: `run` here, or those of `sharing.py`.
    """

    name: str
    program: Program
    tile: Any
    steps: dict[Any, Any]  # PrimFuncs by GlobalVar
    constants: Array
    arena_bytes: int

    def run(self) -> Any:
        """The entry for one thread. It takes the inputs, `constants`, the outputs and an arena."""
        given, size, number = Arguments(self), self.program.tile, tirx.Var("tile", "int64")
        count = tirx.min(given.samples - number * size, size)
        call = given.run_tile(list(map(start_of, given.ports)), number * size, count)
        loop = tirx.For(
            number, long(0), tirx.ceildiv(given.samples, size), tirx.ForKind.SERIAL, call
        )
        return entry(f"{self.name}_run", given.in_order(), loop)

    def compile(self, target: Any, *entries: Any) -> Any:
        """Compile the entries, by default `run`, into a runtime module that has them by name."""
        named = {str(each.attrs["global_symbol"]): each for each in entries or [self.run()]}
        return tvm.tirx.build(tvm.IRModule({**named, **self.steps}), target)


class Arguments:
    """The parameters of one entry, as TIR buffers."""

    def __init__(self, linked: Linked) -> None:
        self._linked, self.samples = linked, tirx.Var("samples", "int64")
        self.ports = _port_buffers(linked.program, self.samples)
        self.constants = buffer("constants", (len(linked.constants),), "uint8")
        self.arena = buffer("arena", (linked.arena_bytes,), "uint8")

    def in_order(self) -> list[Expr]:
        """The parameters in the order of `Linked.run`."""
        inputs = self._linked.program.inputs
        return [*self.ports[:inputs], self.constants, *self.ports[inputs:], self.arena]

    def run_tile(self, ports: list[Expr], first: Expr, count: Expr) -> Any:
        """The statement that runs `count` samples from `first` on. `ports` are addresses."""
        pools = start_of(self.constants), start_of(self.arena)
        arguments = [*ports, *pools, first, count.astype("int32")]
        return tirx.Evaluate(ir.Call(self._linked.tile, arguments, ret_ty="int32"))


def entry(name: str, params: list[Expr], body: Any) -> Any:
    """A function that the compiled library exports under `name`."""
    return tirx.PrimFunc(params, body).with_attr({"global_symbol": name, "s_tir": True})


def link(program: Program, name: str) -> Linked:
    """Lay out the constants and the arena. The names of all functions will start with `name`."""
    constants, places = _pool_constants(program)
    blocks = [
        [held for held in call.arguments if isinstance(held, Memory) and held is not FLAG]
        for call in program.calls
    ]
    _hold_through_loops(program, blocks)
    sizes = {block: block.size for touched in blocks for block in touched if block.port is None}
    arena = plan_arena(blocks, sizes, ALIGNMENT)
    # The flag has the first cache line of the arena to itself, and the tensors follow it.
    places |= {id(block): ALIGNMENT + offset for block, offset in arena.offsets.items()}
    places[id(FLAG)], arena_bytes = 0, ALIGNMENT + arena.size + SLACK
    tile = ir.GlobalVar(f"{name}_tile")
    steps = _Driver(program, name, places, len(constants), arena_bytes).functions(tile)
    return Linked(name, program, tile, steps, constants, arena_bytes)


def _hold_through_loops(program: Program, blocks: list[list[Memory]]) -> None:
    """Extend the `blocks` of a loop's calls by all that the loop shares with other calls."""
    for repeat in dict.fromkeys(call.repeat for call in program.calls if call.repeat):
        pairs = list(zip(program.calls, blocks, strict=True))
        inside = [touched for call, touched in pairs if call.repeat is repeat]
        outside = {b for call, touched in pairs if call.repeat is not repeat for b in touched}
        shared = [block for touched in inside for block in touched if block in outside]
        inside[0] += shared
        inside[-1] += shared


def _pool_constants(program: Program) -> tuple[Array, dict[int, int]]:
    """Pack each distinct constant once into an array of bytes, and give their offsets by `id`."""
    places: dict[int, int] = {}
    distinct: dict[bytes, tuple[int, Array]] = {}
    size = 0
    for call in program.calls:
        for held in call.arguments:
            if isinstance(held, np.ndarray) and id(held) not in places:
                data = np.ascontiguousarray(held).reshape(-1).view(np.uint8)
                digest = hashlib.sha256(data.data).digest()
                if digest not in distinct:
                    distinct[digest] = size, data
                    size += round_up(len(data), ALIGNMENT)
                places[id(held)] = distinct[digest][0]
    pool = aligned_bytes(size + SLACK)
    for offset, data in distinct.values():
        pool[offset : offset + len(data)] = data
    return pool, places


class _Driver:
    """Writes the function that takes one tile through every call of a program.

    Calls whose code is the same share one function, which keeps unrolled networks quick to compile.
    """

    def __init__(
        self, program: Program, name: str, places: dict[int, int], constants: int, arena: int
    ) -> None:
        self._program, self._name, self._places = program, name, places
        self._first, self._count = tirx.Var("first", "int64"), tirx.Var("count", "int32")
        self._ports = _port_buffers(program, self._first + self._count.astype("int64"))
        self._constants = buffer("constants", (constants,), "uint8")
        self._arena = buffer("arena", (arena,), "uint8")
        self._distinct: dict[Any, Any] = {}

    def functions(self, tile: Any) -> dict[Any, Any]:
        parts = []
        for repeat, calls in itertools.groupby(self._program.calls, lambda call: call.repeat):
            part = tirx.stmt_seq(*map(self._statement, calls))
            turn = tirx.Var("turn", "int32")
            parts.append(serial_loop(turn, repeat.turns, part) if repeat else part)
        body = tirx.stmt_seq(*parts)
        buffers = [*self._ports, self._constants, self._arena]
        steps = {tile: over_buffers(buffers, [self._first, self._count], body)}
        for key, symbol in self._distinct.items():
            inner = ir.GlobalVar(f"{symbol.name_hint}_body")
            steps |= {symbol: _kept_apart(inner, key.key), inner: key.key}
        return steps

    def _statement(self, call: Call) -> Any:
        symbol = ir.GlobalVar(f"{self._name}_{call.hint}{len(self._distinct)}")
        symbol = self._distinct.setdefault(tvm_ffi.StructuralKey(call.function), symbol)
        pointers = map(self._pointer, call.arguments, call.function.params)
        statement = tirx.Evaluate(ir.Call(symbol, [*pointers, self._count], ret_ty="int32"))
        if call.counts is None:
            return statement
        wanted = tirx.all(self._count >= call.counts.start, self._count < call.counts.stop)
        return tirx.IfThenElse(wanted, statement, None)

    def _pointer(self, held: Memory | Array, param: Expr) -> Expr:
        if isinstance(held, Memory) and held.port is not None:
            origin = [long(0)] * len(self._program.ports[held.port].shape)
            return tirx.address_of(tirx.BufferLoad(self._ports[held.port], [self._first, *origin]))
        pool = self._arena if isinstance(held, Memory) else self._constants
        return tirx.address_of(tirx.BufferLoad(pool, [long(self._places[id(held)])]))


def _kept_apart(symbol: Any, function: Any) -> Any:
    """A wrapper that calls `symbol` in a way that keeps LLVM from inlining it into its caller.

    Each function promises LLVM that its buffers do not overlap. That holds within one call but not
    between calls, which reuse the arena, so inlining them could reorder their loads and stores. TVM
    turns a "compute_scope" into a function that is never inlined. The scope goes in a wrapper,
    because around the function's own body it would make TVM move the variables out of it.
    """
    params = [tirx.Var(param.name, param.ty) for param in function.params]
    call = tirx.Evaluate(ir.Call(symbol, params, ret_ty="int32"))
    scope = ir.StringImm(f"{symbol.name_hint}_scope")
    return subroutine(params, [tirx.AttrStmt(0, "compute_scope", scope, call)])


def buffer(name: str, shape: tuple[Expr, ...], dtype: str) -> Expr:
    alignment = np.dtype(dtype).itemsize
    return tirx.decl_buffer(
        [long(n) for n in shape], dtype, name, data_alignment=alignment, layout=None
    )


def start_of(whole: Expr) -> Expr:
    """The address of a buffer's first element."""
    return tirx.address_of(tirx.BufferLoad(whole, [long(0)] * len(whole.shape)))


def _port_buffers(program: Program, samples: Expr) -> list[Expr]:
    ports = enumerate(program.ports)
    return [buffer(f"port{n}", (samples, *port.shape), port.dtype) for n, port in ports]
