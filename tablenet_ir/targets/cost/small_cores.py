"""The cycles, flash and RAM that a layer takes on the Cortex-M0, on AVR and on the MSP430."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from tablenet_ir.design.workload import Workload
from tablenet_ir.targets.cost import small_prices
from tablenet_ir.targets.cost.by_kernel import CostByKernel, KernelCost
from tablenet_ir.targets.cost.events import overlap_sums, priced
from tablenet_ir.targets.cost.general import GeneralKernel
from tablenet_ir.targets.cost.narrow import NarrowKernel
from tablenet_ir.targets.cost.planned import Prices, planned_kernel

# Cycles per element of an op outside the layers: a load, the op, a store and a turn of the loop.
_ELEMENT_CYCLES = {8: 20.0, 16: 18.0, 32: 12.0}


@dataclass(frozen=True)
class _SmallCore(CostByKernel):
    unit: str = "cycles"

    @property
    def flash_waits(self) -> int:
        return self.target.memories.flash_waits if self.target.memories else 0

    def element_cost(self) -> float:
        # Each turn of an element's loop ends in a jump, which waits for the flash.
        return _ELEMENT_CYCLES[self.target.word_bits] + self.flash_waits


class NarrowCore(_SmallCore):
    """AVR or the MSP430, as the target's tuning says.

    Their flash keeps up with the core. Where a record gives wait states all the same, as for the
    FRAM of a fast MSP430, they are charged for each item of a row; no simulator checks that.
    """

    @cached_property
    def prices(self) -> Prices:
        core = 0 if self.target.tuning.word_bits == 8 else 1
        time = small_prices.column(small_prices.NARROW_CYCLES, core)
        code = small_prices.column(small_prices.NARROW_BYTES, core)
        return Prices({**time, "flash read": self.flash_waits}, code)

    def kernel(self, work: Workload) -> KernelCost:
        return NarrowKernel(work, self.target.tuning, self.prices)


class CortexM0(_SmallCore):
    """The Cortex-M0+, or the Cortex-M0 if the target's toolchain builds for that."""

    @cached_property
    def prices(self) -> Prices:
        toolchain = self.target.toolchain
        has_three_stages = toolchain is not None and "-mcpu=cortex-m0" in toolchain.flags
        time = {
            event: cycles + self.flash_waits * per_wait + has_three_stages * jumps
            for event, (cycles, per_wait, jumps) in small_prices.M0_CYCLES.items()
        }
        return Prices(time, small_prices.column(small_prices.M0_BYTES, 0))

    def kernel(self, work: Workload) -> KernelCost:
        tuning = self.target.tuning
        return planned_kernel(work, tuning, self.prices) or _General(work, self)


class _General(GeneralKernel):
    """The general kernel, priced by what it takes on RV32EC and by what it reads from flash."""

    def __init__(self, work: Workload, core: CortexM0) -> None:
        super().__init__(work, core.target.tuning)
        self._prices, self._kind = core.prices, "inline" if self.is_inline else "listed"

    def cost(self) -> float:
        work, kind = self.work, self._kind
        events = {
            f"general {kind} instruction": super().cost(),
            f"general {kind} item": work.rows_added * self.row.items,
            f"general {kind} lookup": work.lookups,
            "general row visit": work.rows_added * self.tiles * (not self.is_inline),
            "general vector": work.positions * work.groups,
            "general overlap sum": overlap_sums(work),
            "general grouped lookup": work.lookups * (work.groups > 1),
        }
        return priced(events, self._prices.time)

    def code_bytes(self) -> float:
        return super().code_bytes() * self._prices.code[f"general {self._kind} byte"]
