"""What every simulator is given and gives back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

from tablenet_ir.backends.c.toolchains.image import Image, Layout
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.targets import Target
from tablenet_ir.targets.toolchain import Toolchain

PAINT = 0xA5  # fills the stack before a call, so that the deepest byte written can be found
_WORD_BYTES = 4


@dataclass(frozen=True)
class Job:
    """A linked model to call. Its input and output follow its static RAM, and then its stack."""

    target: Target
    toolchain: Toolchain
    image: Image
    input_bytes: int
    output_bytes: int
    flash_waits: int = 0

    @property
    def input_address(self) -> int:
        return self._aligned(self.image.ram_start + len(self.image.ram))

    @property
    def output_address(self) -> int:
        return self._aligned(self.input_address + self.input_bytes)

    @property
    def stack_limit(self) -> int:
        """The lowest address that the stack may use."""
        return self.output_address + self.output_bytes

    def check_fits(self, chip: str, flash_bytes: int | None, ram_bytes: int | None) -> None:
        """Refuse a model that is larger than a chip's memories. None sets no limit."""
        ram = len(self.image.ram) + self.input_bytes + self.output_bytes
        ram += self.image.stack_bound or 0
        needs = (("flash", self.image.flash_bytes, flash_bytes), ("RAM", ram, ram_bytes))
        for memory, needed, size in needs:
            if size is not None and needed > size:
                raise TableNetError(
                    f"the model takes {needed:,} bytes of {memory}, and {chip} has {size:,}; "
                    f"compile it with a smaller --{memory.lower()}"
                )

    def _aligned(self, address: int) -> int:
        return address + -address % min(self.target.word_bits // 8, _WORD_BYTES)


@dataclass(frozen=True)
class Calls:
    """What each call gave and took, with one row per call. `outputs` holds bytes.

    A count that the simulator does not take is None. `cycles_by_function` is summed over the
    calls, and is empty if the simulator does not say where the cycles go. `caveat` tells the user
    of a known error in the counts.
    """

    outputs: Array
    stack_bytes: Array
    instructions: Array | None
    cycles: Array | None
    cycles_by_function: Mapping[str, int] = field(default_factory=dict)
    caveat: str | None = None


class Simulator(ABC):
    """Runs linked models on one kind of core. A target's toolchain names its simulator."""

    speed: int  # roughly the cycles (or instructions) that it simulates in a second
    has_flash_waits = False  # whether it can add wait states to reads from flash
    packages: tuple[str, ...] = ()  # Debian packages that it needs beyond the toolchain's
    python_packages: tuple[str, ...] = ()

    @abstractmethod
    def core(self, target: Target) -> str:
        """The name of the core that is simulated, for reports."""

    @abstractmethod
    def layout(self, target: Target) -> Layout:
        """Where a model has to be linked to run here."""

    @abstractmethod
    def missing(self) -> list[str]:
        """The names of the tools that it needs and that are not installed."""

    @abstractmethod
    def run(self, job: Job, inputs: Array) -> Calls:
        """Call the model on each row of bytes, in order and with no reset in between."""
