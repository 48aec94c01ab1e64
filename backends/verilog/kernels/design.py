"""What the folded and the parallel design have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod

from tablenet_ir.backends.verilog.program.boundary import Boundary
from tablenet_ir.targets.fpga import Fpga

_CONTROL_PINS = 9  # the clock, the reset, frame_error, and three on each stream
_USABLE_CELLS = 0.9  # of a device; a fuller one is seldom routed
_ONE_FILE = """
// The modules below share this file, and so do not have its name.
// verilator lint_off DECLFILENAME

"""


class Design(ABC):
    """A program as hardware. A beat of its streams carries `input_beat` or `output_beat` bytes."""

    kind: str
    input_beat: int
    output_beat: int
    lanes = 0

    def __init__(self, boundary: Boundary, fpga: Fpga) -> None:
        self.boundary, self.fpga = boundary, fpga

    def files(self, name: str, data_apart: bool = False) -> dict[str, str]:
        """`NAME.v`, which holds every module.

        With `data_apart`, each constant memory reads a file, which a simulator builds faster.
        """
        parts = self._parts(name, data_apart)
        modules = [parts.pop(file) for file in list(parts) if file.endswith(".v")]
        others = _ONE_FILE + "\n".join(modules[1:]) if modules[1:] else ""
        return {f"{name}.v": modules[0] + others} | parts

    @abstractmethod
    def _parts(self, name: str, data_apart: bool) -> dict[str, str]:
        """Each module as a file, the top one first, and any files of data."""

    @property
    @abstractmethod
    def cells(self) -> int:
        """An estimate of the logic cells."""

    @property
    @abstractmethod
    def most_cycles(self) -> int:
        """No sample takes longer than this, unless a stream stalls."""

    @property
    def blocks(self) -> int:
        """The blocks of RAM."""
        return 0

    @property
    def value_blocks(self) -> int:
        """Those of the blocks that are written while the design runs."""
        return 0

    @property
    def pins(self) -> int:
        return 8 * (self.input_beat + self.output_beat) + _CONTROL_PINS

    @property
    def has_cells_enough(self) -> bool:
        return self.cells <= _USABLE_CELLS * self.fpga.cells

    @property
    def fits(self) -> bool:
        return self.blocks <= self.fpga.blocks and self.has_cells_enough
