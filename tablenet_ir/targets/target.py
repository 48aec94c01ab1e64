"""What the compiler knows about a machine."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from tablenet_ir.design.workload import Workload
from tablenet_ir.targets.fpga import Fpga
from tablenet_ir.targets.toolchain import Toolchain
from tablenet_ir.targets.tuning import Tuning


class CostModel(Protocol):
    """Predicts what a layer takes on one target, without building its table or its code."""

    @property
    def unit(self) -> str:
        """What `cost` counts, such as "ns", "instructions" or "cycles"."""

    def cost(self, work: Workload) -> float:
        """The time that the layer takes for one sample, with its requantization."""

    def stored_bytes(self, work: Workload) -> int:
        """The table's size with this target's padding. It is at least `work.stored_bytes`."""

    def code_bytes(self, work: Workload) -> int:
        """The layer's code, with the functions that it may share with other layers."""

    def scratch_bytes(self, work: Workload) -> int:
        """The RAM that the layer needs while it runs, besides its input and its output."""

    def element_cost(self) -> float:
        """The time per element of an op that is not part of a layer."""


@dataclass(frozen=True)
class Memories:
    """A chip's memories, in bytes. A core that is used in many chips leaves the sizes open.

    `flash_waits` are the extra cycles that a read from flash takes at the chip's full speed.
    """

    flash: int | None = None
    ram: int | None = None
    flash_waits: int = 0


@dataclass(frozen=True)
class Target:
    """A machine. The commands, the search and the backends all read it from this one record.

    `cost_model` makes the cost model for this record, and so can read its tuning and memories.
    `memories` is None for a computer, whose memory sets no limit. `backend` names the backend that
    serves the machine. `toolchain` builds C for it, and is None for this machine and for an `fpga`.
    """

    name: str
    word_bits: int
    cost_model: Callable[[Target], CostModel]
    tuning: Tuning
    memories: Memories | None = Memories()
    backend: str = "c"
    toolchain: Toolchain | None = None
    fpga: Fpga | None = None

    @cached_property
    def costs(self) -> CostModel:
        return self.cost_model(self)

    @property
    def is_chip(self) -> bool:
        """Whether it runs integer programs only, from a small memory."""
        return self.memories is not None
