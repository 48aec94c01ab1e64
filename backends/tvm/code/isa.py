"""What differs between instruction sets: the width of vectors, and two operations on them.

The row kernel needs `compact`, which drops the indices of zero rows from a vector without a branch.
The register kernel needs `lookups`, which reads small tables that are held in vectors.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from tvm import tirx
from tvm.target import codegen

from tablenet_ir.backends.tvm.code.lookups import (
    Avx2Shuffles,
    BytePermutes,
    Lookups,
    NeonShuffles,
    WordPermutes,
)
from tablenet_ir.backends.tvm.code.vectors import (
    Expr,
    cast,
    intrinsic,
    like,
    power_of_two,
    shuffle,
    splat,
    view,
)
from tablenet_ir.backends.tvm.code.writer import Writer
from tablenet_ir.backends.tvm.toolchains.target import machine
from tablenet_ir.support.arrays import Array


class Isa:
    """A CPU with no special instructions. Subclasses override what their CPU does better."""

    vector_bytes = 32
    row_vectors = 3  # vectors of a row that are summed at once; each sum takes two registers
    list_lanes = 1  # lanes in the vector that `compact` takes
    registers = 16  # for vectors
    register_bits = 0  # the most index bits that one shuffle takes
    _lookups = Lookups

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

    def lookups(self, w: Writer, name: str, tables: Array) -> Lookups:
        """The quickest way to read `tables`, whose last axis has a table's uint16 entries."""
        fits = tables.shape[-1] <= self._lookups.most_entries
        return (self._lookups if fits else Lookups)(w, name, tables)


class Avx512(Isa):
    """x86-64 with AVX-512, which has an instruction for each of the two operations."""

    vector_bytes, row_vectors, list_lanes, register_bits = 64, 12, 16, 6
    registers, _lookups = 32, WordPermutes

    def lanes_to_list(self, chunks: int) -> int:
        return min(super().lanes_to_list(chunks), power_of_two(chunks))

    def compact(self, w: Writer, rows: Expr, keep: Expr) -> tuple[Expr, Expr]:
        dtype = str(rows.ty.dtype)
        front = intrinsic(dtype, "llvm.x86.avx512.mask.compress", rows, rows, keep)
        # LLVM turns this sum into a count of the mask's bits.
        return front, intrinsic("int32", "llvm.vector.reduce.add", cast(keep, "int32"))


class Avx512Vbmi(Avx512):
    """AVX-512 with shuffles of bytes across a whole vector, as from Ice Lake and Zen 4 on."""

    def lookups(self, w: Writer, name: str, tables: Array) -> Lookups:
        is_long = 2**self.register_bits <= tables.shape[-1] <= BytePermutes.most_entries
        if is_long and tables.max() <= np.iinfo(np.uint8).max:
            return BytePermutes(w, name, tables)
        return super().lookups(w, name, tables)


class CompactsByTable(Isa):
    """A CPU on which `compact` is a shuffle, whose order comes from a table of every mask."""

    def lane_orders(self) -> Array:
        """For every mask of lanes to keep, the order of lanes that puts the kept ones first."""
        lanes = np.arange(self.list_lanes)
        kept = np.arange(1 << self.list_lanes)[:, None] >> lanes & 1
        return np.argsort(-kept, axis=1, kind="stable")


class Avx2(CompactsByTable):
    """x86-64 with AVX2."""

    vector_bytes, row_vectors, list_lanes = 32, 6, 8
    register_bits, _lookups = 4, Avx2Shuffles

    def compact(self, w: Writer, rows: Expr, keep: Expr) -> tuple[Expr, Expr]:
        signs = view(tirx.Select(keep, like(rows, -1), like(rows, 0)), "float32")
        mask = w.let("mask", intrinsic("int32", "llvm.x86.avx.movmsk.ps.256", signs))
        order = w.constant("orders", self.lane_orders().astype(np.uint8)).load(mask * 8, 8)
        front = intrinsic("int32x8", "llvm.x86.avx2.permd", rows, cast(order, "int32"))
        return front, tirx.popcount(mask)


class Neon(CompactsByTable):
    """64-bit ARM."""

    vector_bytes, row_vectors, list_lanes = 16, 8, 4
    registers, register_bits, _lookups = 32, 6, NeonShuffles

    def compact(self, w: Writer, rows: Expr, keep: Expr) -> tuple[Expr, Expr]:
        # One sum gives the mask in its low four bits and the count above them.
        worth = shuffle([splat(16 + (1 << lane), "int32") for lane in range(4)], range(4))
        chosen = tirx.Select(keep, worth, like(rows, 0))
        total = w.let("mask", intrinsic("int32", "llvm.vector.reduce.add", chosen))
        orders = (self.lane_orders()[..., None] * 4 + np.arange(4)).astype(np.uint8)
        order = w.constant("orders", orders).load((total & 15) * 16, 16)
        front = intrinsic("uint8x16", "llvm.aarch64.neon.tbl1", view(rows, "uint8"), order)
        return view(front, "int32"), total >> 4


def find_isa(target: Any) -> Isa:
    """The best instruction set that a TVM target has."""

    def has(*features: str) -> bool:
        return bool(codegen.target_has_features(list(features), target))

    if machine(target) == "x86_64" and has("avx512f", "avx512bw", "avx512vl"):
        return Avx512Vbmi() if has("avx512vbmi") else Avx512()
    if machine(target) == "x86_64" and has("avx2"):
        return Avx2()
    if machine(target) in ("aarch64", "arm64") and has("neon"):
        return Neon()
    return Isa()
