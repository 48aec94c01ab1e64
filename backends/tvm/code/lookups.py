"""Small tables that are read with shuffle instructions, one class for each way of doing so.

A shuffle takes a table in one or two vectors, and a vector of indices. A longer table is divided
into *pieces* of that size, and takes a shuffle for each. Indices and results are in uint16 lanes.
"""

from __future__ import annotations

import operator
from functools import reduce

import numpy as np
from tvm import tirx

from tablenet_ir.backends.tvm.code.vectors import (
    Expr,
    cast,
    intrinsic,
    lanes_of,
    like,
    repeat,
    splat,
    view,
)
from tablenet_ir.backends.tvm.code.writer import Writer
from tablenet_ir.support.arrays import Array

LEAST_ENTRIES = 16  # a shorter table has to be repeated or padded to this length


class Lookups:
    """Tables of one length, a power of two. This class reads them with a load for each lane."""

    most_entries = 0  # in a table that a subclass takes
    ignores_high_bits = True  # whether an index past the table's end wraps around

    def __init__(self, w: Writer, name: str, tables: Array) -> None:
        """The last axis of `tables` has a table's uint16 entries. The others count the tables."""
        self._entries = tables.shape[-1]
        self._is_narrow = bool(tables.max() <= np.iinfo(np.uint8).max)
        self._data = w.constant(name, np.ascontiguousarray(self._stored(tables)))

    def _stored(self, tables: Array) -> Array:
        return tables.astype(np.uint8 if self._is_narrow else np.uint16)

    def read(self, table: Expr, index: Expr) -> Expr:
        """For each lane of `index`, its entry in the table with the number `table`."""
        first = splat(table * self._entries, "int32", lanes_of(index))
        within = cast(index & like(index, self._entries - 1), "int32")
        return cast(self._data.load(first + within), "uint16")


class WordPermutes(Lookups):
    """AVX-512, which shuffles 16-bit entries from one vector or from two."""

    most_entries = 256
    _per_vector = 32  # entries

    def _stored(self, tables: Array) -> Array:
        return tables.astype(np.uint16)

    def read(self, table: Expr, index: Expr) -> Expr:
        return self._part(table * self._entries, self._entries, index)

    def _part(self, at: Expr, entries: int, index: Expr) -> Expr:
        """Look up in `entries` entries from `at` on. The index's top bit picks a half of them."""
        size, half = self._per_vector, entries // 2
        if entries <= size:
            return self._of_one(repeat(self._data.load(at, entries), size), index)
        if half == size:
            return self._of_two(self._data.load(at, size), self._data.load(at + size, size), index)
        is_low = tirx.EQ(index & like(index, half), like(index, 0))
        return tirx.Select(is_low, self._part(at, half, index), self._part(at + half, half, index))

    def _of_one(self, table: Expr, index: Expr) -> Expr:
        return intrinsic("uint16x32", "llvm.x86.avx512.permvar.hi.512", table, index)

    def _of_two(self, low: Expr, high: Expr, index: Expr) -> Expr:
        return intrinsic("uint16x32", "llvm.x86.avx512.vpermi2var.hi.512", low, index, high)


class BytePermutes(WordPermutes):
    """AVX-512 with VBMI, for entries of one byte: a shuffle then takes an index of 6 or 7 bits."""

    _per_vector = 64

    def __init__(self, w: Writer, name: str, tables: Array) -> None:
        super().__init__(w, name, tables)
        # A mask that LLVM cannot see becomes part of the shuffle. One that it can see costs an AND.
        low_bytes = w.constant("low_bytes", np.resize(np.array([1, 0], np.uint8), 64)).load(0, 64)
        self._is_low_byte = tirx.EQ(low_bytes, like(low_bytes, 1))

    def _stored(self, tables: Array) -> Array:
        return tables.astype(np.uint8)

    def _of_one(self, table: Expr, index: Expr) -> Expr:
        return self._words("permvar", table, view(index, "uint8"))

    def _of_two(self, low: Expr, high: Expr, index: Expr) -> Expr:
        return self._words("vpermi2var", low, view(index, "uint8"), high)

    def _words(self, instruction: str, *operands: Expr) -> Expr:
        found = intrinsic("uint8x64", f"llvm.x86.avx512.{instruction}.qi.512", *operands)
        return view(tirx.Select(self._is_low_byte, found, like(found, 0)), "uint16")


class ByteShuffles(Lookups):
    """A CPU that shuffles only bytes. A table has its low bytes, and then its high bytes if any."""

    most_entries, ignores_high_bits = 256, False
    _longest_piece = 16

    def _stored(self, tables: Array) -> Array:
        halves = [tables] if self._is_narrow else [tables & 255, tables >> 8]
        return np.concatenate(halves, axis=-1).astype(np.uint8)

    def read(self, table: Expr, index: Expr) -> Expr:
        if self._is_narrow:
            return self._bytes(table * self._entries, index) & like(index, 255)
        low, high = (self._bytes((2 * table + n) * self._entries, index) for n in range(2))
        return (low & like(index, 255)) | (high << like(index, 8))

    def _bytes(self, at: Expr, index: Expr) -> Expr:
        """The table's byte in the low half of each lane. The high half is left to chance."""
        size, index = min(self._entries, self._longest_piece), view(index, "uint8")
        found = [
            self._pick(at + first, size, index - like(index, first))
            for first in range(0, self._entries, size)
        ]
        return view(reduce(operator.or_, found), "uint16")

    def _pick(self, at: Expr, size: int, index: Expr) -> Expr:
        """Each byte's entry in the piece of `size` bytes from `at` on, or 0 if it lies outside."""
        raise NotImplementedError


class Avx2Shuffles(ByteShuffles):
    """`vpshufb` reads an index's low four bits, and gives 0 if its top bit is set."""

    def _pick(self, at: Expr, size: int, index: Expr) -> Expr:
        if self._entries > size:
            index = intrinsic("uint8x32", "llvm.uadd.sat", index, like(index, 128 - size))
        piece = repeat(self._data.load(at, size), 32)
        return intrinsic("uint8x32", "llvm.x86.avx2.pshuf.b", piece, index)


class NeonShuffles(ByteShuffles):
    """`tbl` reads up to four vectors, and gives 0 for an index past them."""

    _longest_piece = 64

    def _pick(self, at: Expr, size: int, index: Expr) -> Expr:
        vectors = [self._data.load(at + first, 16) for first in range(0, size, 16)]
        return intrinsic("uint8x16", f"llvm.aarch64.neon.tbl{len(vectors)}", *vectors, index)
