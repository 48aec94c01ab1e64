"""What the pass took from a Relax function, and what it left."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path

from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.module import Module
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.sizes import format_size


@dataclass(frozen=True)
class Taken:
    """A region that became the function `name`. `operators` are the Relax calls it replaced."""

    name: str
    operators: tuple[str, ...]
    module: Module
    loaded: bool  # from a file, and not compiled

    def __str__(self) -> str:
        size = format_size(figures(self.module).stored_bytes)
        origin = "loaded" if self.loaded else "compiled"
        return f"took {self.name} ({origin}, {size}): {', '.join(self.operators)}"


@dataclass(frozen=True)
class Left:
    """A binding that stays with TVM."""

    variable: str
    operator: str
    reason: str

    def __str__(self) -> str:
        return f"left {self.variable} = {self.operator}: {self.reason}"


@dataclass(frozen=True)
class Report:
    taken: list[Taken] = field(default_factory=list)
    left: list[Left] = field(default_factory=list)

    def __str__(self) -> str:
        return "\n".join(map(str, [*self.taken, *self.left]))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write each region as `folder/NAME.lut`, where the pass's `programs` finds it."""
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise TableNetError(f"cannot create {folder}: {error.strerror}") from None
        for region in self.taken:
            region.module.save(Path(folder, f"{region.name}.lut"))
