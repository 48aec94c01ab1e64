"""What every backend offers: it can build a program, and may emit it or measure it on a chip."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Protocol

from tablenet_ir.backends.footprint import Footprint
from tablenet_ir.ir.module import Module
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.targets import Target

# A built program. It takes what `conform` returns, and gives one new `[samples, *shape]` array per
# output. One whose attribute `refuses_nan` is true looks for NaN itself, so its caller need not.
Engine = Callable[[Sequence[Array]], list[Array]]


@dataclass(frozen=True)
class EmitRequest:
    """The arguments of `tablenet emit`. What is None takes the backend's default."""

    path: Path
    name: str | None = None
    target: str | None = None
    max_table_bytes: str | int | None = None
    package: str | None = None
    selftest: bool = False
    raw: tuple[str, ...] = ()
    design: str | None = None
    lanes: int | None = None


@dataclass(frozen=True)
class MeasureRequest:
    """The arguments of `tablenet bench` for a chip. What is None takes the backend's default."""

    samples: int | None = None
    core: str | None = None
    flash_waits: int | None = None
    design: str | None = None
    lanes: int | None = None


class Report(Protocol):
    """What a measurement found. `str` gives it for a reader, and `as_dict` for JSON."""

    def as_dict(self) -> dict[str, object]: ...


class Backend(ABC):
    """One way to run a program. Every backend gives the interpreter's bits.

    `output` says what `emit` writes, for the command's help; it is empty if there is no `emit`.
    A backend whose `takes_floats` is false refuses float entries and float arithmetic. One whose
    `takes_every_op` is false refuses some integer ops too, and names them.
    """

    output: ClassVar[str] = ""
    takes_floats: ClassVar[bool] = True
    takes_every_op: ClassVar[bool] = True

    @abstractmethod
    def build(self, module: Module, threads: int = 1) -> Engine:
        """The program as a function that runs on this machine."""

    def emitted_files(self, request: EmitRequest) -> list[Path]:
        """The files that `emit` would write, so that a command can keep them off its inputs."""
        return [request.path]

    def emit(self, module: Module, request: EmitRequest) -> str:
        """Write the program for use elsewhere, and say in words what was written."""
        raise TableNetError("this backend writes no files")

    def footprint(self, module: Module, target: Target, estimate: bool = False) -> Footprint:
        """What the program takes on a chip: by its compiler if installed, or else estimated."""
        raise TableNetError(f"this backend cannot size a program for {target.name}")

    def measure(
        self, module: Module, samples: Sequence[Array], target: Target, request: MeasureRequest
    ) -> Report:
        """Run samples on a simulated chip, and check every output against the interpreter."""
        raise TableNetError(f"this backend cannot simulate {target.name}")
