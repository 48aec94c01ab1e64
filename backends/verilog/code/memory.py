"""Memories, written so that synthesis infers block RAM from them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tablenet_ir.backends.verilog.code.syntax import count_bits
from tablenet_ir.backends.verilog.code.templates import render
from tablenet_ir.support.arrays import Array


@dataclass(eq=False)
class Memory:
    """`depth` words, which are read one clock after their address is given.

    A constant memory has `data`, `[depth, fields]`. A word holds its fields side by side, the first
    lowest, in two's complement. Any other memory has a write port, and one field.
    """

    name: str
    purpose: str
    depth: int
    field_bits: int
    data: Array | None = None
    in_logic: bool = False

    @classmethod
    def holding(cls, name: str, purpose: str, data: Array, field_bits: int) -> Memory:
        return cls(name, purpose, len(data), field_bits, data.reshape(len(data), -1))

    @property
    def width(self) -> int:
        return self.field_bits * (1 if self.data is None else int(self.data.shape[1]))

    @property
    def address_bits(self) -> int:
        return count_bits(self.depth)

    def files(self, prefix: str, data_apart: bool) -> dict[str, str]:
        """The module. With `data_apart`, its words are in a second file."""
        module = f"{prefix}_{self.name}"
        words = [] if self.data is None else hex_words(self.data, self.field_bits)
        text = render("code/memory.v", module=module, memory=self, words=words, apart=data_apart)
        data = {f"{module}.hex": "\n".join(words) + "\n"} if words and data_apart else {}
        return {f"{module}.v": text} | data


def hex_words(data: Array, field_bits: int) -> list[str]:
    """Each row of `data` as one hexadecimal number, in which the first field is lowest."""
    bits = np.empty((*data.shape, field_bits), np.uint8)
    for bit in range(field_bits):
        bits[..., bit] = (data.astype(np.int64) >> min(bit, 63)) & 1
    packed = np.packbits(bits.reshape(len(data), -1), axis=1, bitorder="little")
    digits = -(-data.shape[1] * field_bits // 4)
    return [row[::-1].tobytes().hex()[-digits:] for row in packed]
