"""All the flash and RAM that a program takes on a chip."""

from __future__ import annotations

from dataclasses import dataclass

from tablenet_ir.support.sizes import format_size


@dataclass(frozen=True)
class Footprint:
    """Bytes. `code_bytes` includes library routines, and `stack_bytes` holds for every input.

    In an estimate, which is made without the chip's compiler, those two are on the safe side.
    """

    code_bytes: int
    constant_bytes: int
    static_bytes: int
    stack_bytes: int
    io_bytes: int
    is_estimate: bool = False

    @property
    def flash_bytes(self) -> int:
        return self.code_bytes + self.constant_bytes

    @property
    def ram_bytes(self) -> int:
        return self.static_bytes + self.stack_bytes + self.io_bytes

    def __str__(self) -> str:
        flash, constants, code, ram, arena, io, stack = map(
            format_size,
            (
                *(self.flash_bytes, self.constant_bytes, self.code_bytes),
                *(self.ram_bytes, self.static_bytes, self.io_bytes, self.stack_bytes),
            ),
        )
        return (
            f"Flash: {flash} (tables and constants {constants}, code {code}).\n"
            f"RAM: {ram} (arena {arena}, input and output {io}, stack {stack})."
        )
