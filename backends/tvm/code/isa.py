"""What differs between instruction sets: the width of vectors, and two operations on them.

The row kernel needs `compact`, which drops the indices of zero rows from a vector without a branch.
The register kernel needs `lookup`, which reads a small table that is held in a vector.
"""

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
    """A CPU with no special instructions. Subclasses override what their CPU does better."""

    vector_bytes = 32
    row_vectors = 3  # vectors of a row that are summed at once; each sum takes two registers
    list_lanes = 1  # lanes in the vector that `compact` takes
    register_bits = 0  # the most index bits for which `lookup` is a shuffle
    wrapping_entries = 0  # up to this table size, `lookup` ignores an index's higher bits

    def lanes_to_list(self, chunks: int) -> int:
        """How many indices to list at once, out of `chunks` adjacent ones.

        For one or two indices, scalar code is quicker than a vector.
        """
        return self.list_lanes if chunks > 2 else 1

    def compact(self, w: Writer, rows: Expr, keep: Expr) -> tuple[Expr, Expr]:
        """Move the int32 lanes of `rows` for which `keep` is true to the front, and count them.

        Rows `[7, 8, 9, 10]` with `keep` `[0, 1, 0, 1]` give `[8, 10, ...]` and 2.
        """
        raise NotImplementedError

    def arrange(self, tables: Array) -> Array:
        """Reorder the uint16 entries of each table, along the last axis, to suit `lookup`."""
        return tables

    def lookup(self, tables: Flat, at: Expr, size: int, index: Expr) -> Expr:
        """For each uint16 lane, its entry in the table of `size` entries that starts at `at`."""
        return tables.load(splat(at, "int32", lanes_of(index)) + cast(index, "int32"))


class Avx512(Isa):
    """x86-64 with AVX-512, which has an instruction for each of the two operations."""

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
    """A CPU that can look up bytes in a table of 16 with one shuffle instruction.

    A 16-bit entry then takes two shuffles, one for each byte. `compact` is a shuffle too, in an
    order that it reads from a table with a row for each possible mask.
    """

    register_bits = 4

    def pick_bytes(self, table: Expr, index: Expr) -> Expr:
        """`table[index]` for each byte of `index`, where `table` has 16 bytes."""
        raise NotImplementedError

    def arrange(self, tables: Array) -> Array:
        """Store a table of 16 entries as its 16 low bytes and then its 16 high bytes."""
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
        """For every mask of lanes to keep, the order of lanes that puts the kept ones first."""
        lanes = np.arange(self.list_lanes)
        kept = np.arange(1 << self.list_lanes)[:, None] >> lanes & 1
        return np.argsort(-kept, axis=1, kind="stable")


class Avx2(ByteShuffles):
    """x86-64 with AVX2."""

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
    """64-bit ARM."""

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
    """The best instruction set that a TVM target has."""

    def has(*features: str) -> bool:
        return bool(codegen.target_has_features(list(features), target))

    if machine(target) == "x86_64" and has("avx512f", "avx512bw", "avx512vl"):
        return Avx512()
    if machine(target) == "x86_64" and has("avx2"):
        return Avx2()
    if machine(target) in ("aarch64", "arm64") and has("neon"):
        return Neon()
    return Isa()
