"""What differs between instruction sets: vector width, compaction and tables in registers."""

from __future__ import annotations

from typing import Any

import numpy as np
from tvm import tirx
from tvm.target import codegen

from tablenet_ir.backends.tvm.code.vectors import (
    Expr,
    cast,
    lanes_of,
    like,
    power_of_two,
    repeat,
    shuffle,
    splat,
    view,
)
from tablenet_ir.backends.tvm.code.writer import Flat, Writer
from tablenet_ir.backends.tvm.toolchains.target import machine
from tablenet_ir.support.arrays import Array

_intrinsic = tirx.call_llvm_pure_intrin


class Isa:
    """The portable forms, which use nothing but TIR's own vectors."""

    vector_bytes = 32
    row_vectors = 3  # of one row that are summed at a time, each in two registers
    list_lanes = 1  # that `compact` takes
    register_bits = 0  # of the longest index into a table in registers
    wrapping_entries = 0  # of the longest table whose lookup ignores an index's upper bits

    def lanes_to_list(self, chunks: int) -> int:
        """For a run of so many indices. Scalar code is quicker on one or two."""
        return self.list_lanes if chunks > 2 else 1

    def compact(self, w: Writer, rows: Expr, keep: Expr) -> tuple[Expr, Expr]:
        """The int32 lanes to keep, moved to the front, and how many they are."""
        raise NotImplementedError

    def arrange(self, tables: Array) -> Array:
        """uint16 tables, each along the last axis, in the layout that `lookup` reads."""
        return tables

    def lookup(self, tables: Flat, at: Expr, size: int, index: Expr) -> Expr:
        """For each uint16 lane, its entry in the table of `size` entries that starts at `at`."""
        return tables.load(splat(at, "int32", lanes_of(index)) + cast(index, "int32"))


class Avx512(Isa):
    vector_bytes, row_vectors, list_lanes, register_bits = 64, 12, 16, 6
    wrapping_entries = 64

    def lanes_to_list(self, chunks: int) -> int:
        return min(super().lanes_to_list(chunks), power_of_two(chunks))

    def compact(self, w: Writer, rows: Expr, keep: Expr) -> tuple[Expr, Expr]:
        dtype = str(rows.ty.dtype)
        front = _intrinsic(dtype, "llvm.x86.avx512.mask.compress", rows, rows, keep)
        # LLVM turns this sum into a count of the mask's bits.
        return front, _intrinsic("int32", "llvm.vector.reduce.add", cast(keep, "int32"))

    def lookup(self, tables: Flat, at: Expr, size: int, index: Expr) -> Expr:
        if size <= 32:
            table = repeat(tables.load(at, size), 32)
            return _intrinsic("uint16x32", "llvm.x86.avx512.permvar.hi.512", table, index)
        if size == 64:
            low, high = tables.load(at, 32), tables.load(at + 32, 32)
            return _intrinsic("uint16x32", "llvm.x86.avx512.vpermi2var.hi.512", low, index, high)
        return super().lookup(tables, at, size, index)


class ByteShuffles(Isa):
    """Has a lookup of bytes in a table of 16, and compacts through a table of lane orders."""

    register_bits = 4

    def pick_bytes(self, table: Expr, index: Expr) -> Expr:
        raise NotImplementedError

    def arrange(self, tables: Array) -> Array:
        """The 16 low bytes, then the 16 high bytes."""
        if tables.shape[-1] != 16:
            return tables
        halves = np.concatenate([tables & 255, tables >> 8], axis=-1)
        return np.ascontiguousarray(halves, np.uint8).view(np.uint16)

    def lookup(self, tables: Flat, at: Expr, size: int, index: Expr) -> Expr:
        if size != 16:
            return super().lookup(tables, at, size, index)
        low, high = (
            view(
                self.pick_bytes(view(tables.load(half, 8), "uint8"), view(index, "uint8")), "uint16"
            )
            for half in (at, at + 8)
        )
        return (low & 255) | (high << 8)

    def lane_orders(self) -> Array:
        """For every mask, the lanes with those that it keeps first."""
        lanes = np.arange(self.list_lanes)
        kept = np.arange(1 << self.list_lanes)[:, None] >> lanes & 1
        return np.argsort(-kept, axis=1, kind="stable")


class Avx2(ByteShuffles):
    vector_bytes, row_vectors, list_lanes = 32, 6, 8

    def compact(self, w: Writer, rows: Expr, keep: Expr) -> tuple[Expr, Expr]:
        signs = view(tirx.Select(keep, like(rows, -1), like(rows, 0)), "float32")
        mask = w.let("mask", _intrinsic("int32", "llvm.x86.avx.movmsk.ps.256", signs))
        order = w.constant("orders", self.lane_orders().astype(np.uint8)).load(mask * 8, 8)
        front = _intrinsic("int32x8", "llvm.x86.avx2.permd", rows, cast(order, "int32"))
        return front, tirx.popcount(mask)

    def pick_bytes(self, table: Expr, index: Expr) -> Expr:
        return _intrinsic("uint8x32", "llvm.x86.avx2.pshuf.b", repeat(table, 32), index)


class Neon(ByteShuffles):
    vector_bytes, row_vectors, list_lanes = 16, 8, 4

    def compact(self, w: Writer, rows: Expr, keep: Expr) -> tuple[Expr, Expr]:
        # One sum gives the mask in its low four bits and the count above them.
        worth = shuffle([splat(16 + (1 << lane), "int32") for lane in range(4)], range(4))
        chosen = tirx.Select(keep, worth, like(rows, 0))
        total = w.let("mask", _intrinsic("int32", "llvm.vector.reduce.add", chosen))
        orders = (self.lane_orders()[..., None] * 4 + np.arange(4)).astype(np.uint8)
        order = w.constant("orders", orders).load((total & 15) * 16, 16)
        return view(self.pick_bytes(view(rows, "uint8"), order), "int32"), total >> 4

    def pick_bytes(self, table: Expr, index: Expr) -> Expr:
        return _intrinsic("uint8x16", "llvm.aarch64.neon.tbl1", table, index)


def find_isa(target: Any) -> Isa:
    def has(*features: str) -> bool:
        return bool(codegen.target_has_features(list(features), target))

    if machine(target) == "x86_64" and has("avx512f", "avx512bw", "avx512vl"):
        return Avx512()
    if machine(target) == "x86_64" and has("avx2"):
        return Avx2()
    if machine(target) in ("aarch64", "arm64") and has("neon"):
        return Neon()
    return Isa()
