"""The three sizes that a user can limit, and what a finished program takes of each."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from tablenet_ir.backends.registry import find_backend
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.module import Module
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.sizes import format_size, parse_size
from tablenet_ir.targets import TARGETS, Target

# Each size is named after its flag. This is how a sentence speaks of it.
_WORDS = {"budget": "", "flash": " of flash", "ram": " of RAM"}


@dataclass(frozen=True)
class Sizes:
    """Bytes, as limits or as what a program takes. A limit that is not set is infinite.

    `budget` counts tables and constants. `flash` counts them as the chip stores them, and the code.
    `ram` counts the arena, the input, the output and the stack. On an FPGA, `flash` counts all the
    block RAM, and `is_fpga` has sentences say so.
    """

    budget: float = math.inf
    flash: float = math.inf
    ram: float = math.inf
    is_fpga: bool = field(default=False, compare=False)

    @classmethod
    def asked(
        cls,
        target: Target,
        budget: str | int | None,
        flash: str | int | None,
        ram: str | int | None,
    ) -> Sizes:
        """The limits that a user gave. A named chip supplies those that are left out."""
        memories = target.memories
        if memories is None and (flash is not None or ram is not None):
            chips = ", ".join(name for name, known in TARGETS.items() if known.is_chip)
            raise TableNetError(f"--flash and --ram need a chip; give --target one of {chips}")
        if target.fpga and ram is not None:
            raise TableNetError(
                f"{target.name} keeps tables and values in one block RAM; limit that with --flash"
            )
        limits = {"budget": math.inf if budget is None else parse_size(budget)}
        for name, given in (("flash", flash), ("ram", ram)):
            whole = getattr(memories, name, None) or math.inf
            limits[name] = whole if given is None else parse_size(given)
            if limits[name] > whole:
                raise TableNetError(
                    f"--{name} {given} is more than the {format_size(whole)} that {target.name} has"
                )
        return cls(limits["budget"], limits["flash"], limits["ram"], target.fpga is not None)

    @property
    def limited(self) -> list[str]:
        """The names of the sizes that are finite."""
        return [name for name in _WORDS if math.isfinite(getattr(self, name))]

    def over(self, limits: Sizes) -> list[str]:
        """The names of the sizes that exceed their limit."""
        return [name for name in limits.limited if getattr(self, name) > getattr(limits, name)]

    def in_words(self, names: list[str]) -> str:
        """Such as "16.0 KiB of flash and 2.0 KiB of RAM"."""
        words = _WORDS | {"flash": " of block RAM"} if self.is_fpga else _WORDS
        return " and ".join(format_size(getattr(self, name)) + words[name] for name in names)

    def as_flags(self, names: list[str]) -> str:
        """Such as "--flash 16384 --ram 2048"."""
        return " ".join(f"--{name} {math.ceil(getattr(self, name))}" for name in names)


def sizes_of(module: Module, target: Target, limits: Sizes) -> Sizes:
    """What a program takes. Flash and RAM may need a compiler, so are found only if limited."""
    stored = figures(module).stored_bytes
    if limits.limited in ([], ["budget"]):
        return Sizes(stored, 0, 0)
    backend = find_backend(target.backend)
    try:
        found = backend.footprint(module, target)
    except TableNetError:
        # A small chip's compiler may refuse a program because it is far too large.
        found = backend.footprint(module, target, estimate=True)
        if not Sizes(stored, found.constant_bytes, found.static_bytes).over(limits):
            raise
    return Sizes(stored, found.flash_bytes, found.ram_bytes, limits.is_fpga)


def memory_note(module: Module, target: Target) -> str:
    """What `compile` says about the flash and RAM that a program takes on a chip."""
    try:
        found = find_backend(target.backend).footprint(module, target)
    except TableNetError as refusal:
        return f"This program cannot be built for {target.name}: {refusal}"
    if not found.is_estimate or target.toolchain is None:
        return str(found)
    return (
        f"{found}\nCode and stack are estimated on the safe side, because "
        f"{target.toolchain.compiler} is not installed."
    )
