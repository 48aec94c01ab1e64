"""Gives a program's tensors and constants addresses, and writes the function that runs it."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import tvm
import tvm_ffi
from tvm import ir, tirx

from tablenet_ir.backends.arena import plan_arena
from tablenet_ir.backends.tvm.memory import ALIGNMENT, aligned_bytes
from tablenet_ir.backends.tvm.program import SLACK, Call, Memory, Program, Tensor, subroutine
from tablenet_ir.backends.tvm.vectors import Expr, round_up
from tablenet_ir.ir.geometry import Array


@dataclass(frozen=True, eq=False)
class Linked:
    """`run` takes the inputs, `constants`, the outputs and an arena, and calls `steps`."""

    run: Any
    steps: dict[Any, Any]  # PrimFuncs by GlobalVar
    ports: list[Tensor]
    constants: Array
    arena_bytes: int

    def compile(self, target: Any) -> Any:
        """A runtime module in which `run` keeps its name."""
        entry = self.run.attrs["global_symbol"]
        return tvm.tirx.build(tvm.IRModule({entry: self.run, **self.steps}), target)


def link(program: Program, name: str) -> Linked:
    constants, places = _pool_constants(program)
    blocks = [[held for held in c.arguments if isinstance(held, Memory)] for c in program.calls]
    sizes = {block: block.size for touched in blocks for block in touched if block.port is None}
    arena = plan_arena(blocks, sizes, ALIGNMENT)
    places |= {id(block): offset for block, offset in arena.offsets.items()}
    driver = _Driver(program, name, places, len(constants), arena.size + SLACK)
    run, steps = driver.functions()
    return Linked(run, steps, program.ports, constants, arena.size + SLACK)


def _pool_constants(program: Program) -> tuple[Array, dict[int, int]]:
    """One array of bytes that holds each distinct constant once, and their offsets by `id`."""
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
    """Takes the samples through every call, a tile at a time."""

    def __init__(
        self, program: Program, name: str, places: dict[int, int], constants: int, arena: int
    ) -> None:
        self._program, self._name, self._places = program, name, places
        self._samples, self._first = tirx.Var("samples", "int64"), tirx.Var("first", "int64")
        self._count = tirx.Var("count", "int32")
        self._ports = [
            _buffer(f"port{n}", (self._samples, *port.shape), port.dtype)
            for n, port in enumerate(program.ports)
        ]
        self._constants = _buffer("constants", (constants,), "uint8")
        self._arena = _buffer("arena", (arena,), "uint8")
        self._distinct: dict[Any, Any] = {}

    def functions(self) -> tuple[Any, dict[Any, Any]]:
        tile, number = self._program.tile, tirx.Var("tile", "int64")
        body = [
            tirx.Bind(self._first, number * tile),
            tirx.Bind(self._count, tirx.min(self._samples - self._first, tile).astype("int32")),
            *map(self._statement, self._program.calls),
        ]
        tiles = tirx.ceildiv(self._samples, tile)
        loop = tirx.For(number, _long(0), tiles, tirx.ForKind.SERIAL, tirx.SeqStmt(body))
        inputs = self._program.inputs
        params = [*self._ports[:inputs], self._constants, *self._ports[inputs:], self._arena]
        entry = f"{self._name}_run"
        run = tirx.PrimFunc(params, loop).with_attr({"global_symbol": entry, "s_tir": True})
        steps: dict[Any, Any] = {}
        for key, symbol in self._distinct.items():
            inner = ir.GlobalVar(f"{symbol.name_hint}_body")
            steps |= {symbol: _kept_apart(inner, key.key), inner: key.key}
        return run, steps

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
            origin = [_long(0)] * len(self._program.ports[held.port].shape)
            return tirx.address_of(tirx.BufferLoad(self._ports[held.port], [self._first, *origin]))
        pool = self._arena if isinstance(held, Memory) else self._constants
        return tirx.address_of(tirx.BufferLoad(pool, [_long(self._places[id(held)])]))


def _kept_apart(symbol: Any, function: Any) -> Any:
    """A function that calls another from a compute scope, which LLVM never inlines.

    Calls share the arena, so inlining would join code whose buffers are marked as distinct and are
    not. The scope cannot be in the function itself, since TVM would lift its variables out.
    """
    params = [tirx.Var(param.name, param.ty) for param in function.params]
    call = tirx.Evaluate(ir.Call(symbol, params, ret_ty="int32"))
    scope = ir.StringImm(f"{symbol.name_hint}_scope")
    return subroutine(params, [tirx.AttrStmt(0, "compute_scope", scope, call)])


def _long(number: Expr) -> Expr:
    return tirx.const(number, "int64") if isinstance(number, int) else number


def _buffer(name: str, shape: tuple[Expr, ...], dtype: str) -> Expr:
    alignment = np.dtype(dtype).itemsize
    return tirx.decl_buffer(
        [_long(n) for n in shape], dtype, name, data_alignment=alignment, layout=None
    )
