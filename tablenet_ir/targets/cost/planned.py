"""Prices a layer that runs on the column kernel or the product kernel, on any 32-bit core."""

from __future__ import annotations

from dataclasses import dataclass, replace

from tablenet_ir.design.workload import Workload
from tablenet_ir.targets.cost import events
from tablenet_ir.targets.cost.bounds import is_paired, terms_per_lane
from tablenet_ir.targets.cost.events import Counts, priced
from tablenet_ir.targets.plans import WORD_BYTES, ColumnPlan, ProductPlan, column_plan, product_plan
from tablenet_ir.targets.tuning import Tuning


@dataclass(frozen=True)
class Prices:
    """What each event of `events.py` takes in `time`, and each part of the `code` in bytes."""

    time: Counts
    code: Counts


@dataclass(frozen=True)
class ColumnKernel:
    work: Workload
    plan: ColumnPlan
    prices: Prices

    @property
    def groups(self) -> int:
        """The groups of terms whose sums are kept apart, so that each fits 16 bits."""
        return -(-self.plan.terms // terms_per_lane(self.work))

    def cost(self) -> float:
        return priced(events.column_events(self.work, self.plan, self.groups), self.prices.time)

    def stored_bytes(self) -> int:
        return self.work.chunks * self.plan.chunk_bytes

    def code_bytes(self) -> float:
        parts = [events.adder_code(self.plan.lanes, tile) for _, tile in self.plan.lanes.tiles]
        parts.append(events.column_code(self.work, self.plan, self.groups))
        return sum(priced(part, self.prices.code) for part in parts)

    def scratch_bytes(self) -> int:
        """The lists, the sums, and on the stack the marks of the lists' ends."""
        plan = self.plan
        words = self.groups * plan.lanes.words * plan.lanes.pairs + plan.marks
        return plan.list_bytes + words * WORD_BYTES


@dataclass(frozen=True)
class ProductKernel:
    work: Workload
    plan: ProductPlan
    prices: Prices

    def cost(self) -> float:
        return priced(events.product_events(self.work, self.plan), self.prices.time)

    def stored_bytes(self) -> int:
        """Only the weights are stored, each in whole bytes."""
        return self.work.stored_rows * self.work.width * -(-self.work.entry_bits // 8)

    def code_bytes(self) -> float:
        return priced(events.product_code(self.work, self.plan), self.prices.code)

    def scratch_bytes(self) -> int:
        return self.plan.table_bytes + self.plan.band_bytes


def planned_kernel(
    work: Workload, tuning: Tuning, prices: Prices
) -> ColumnKernel | ProductKernel | None:
    """None for a layer of the general kernel. The workload's `span` has to be known."""
    if products := product_plan(work, tuning, is_paired(work)):
        return ProductKernel(work, products, prices)
    columns = column_plan(work, tuning)
    if columns and columns.mirrored:  # any row can now be added or subtracted
        work = replace(work, density=work.magnitudes, span=2 * work.span)
    return ColumnKernel(work, columns, prices) if columns and terms_per_lane(work) else None
