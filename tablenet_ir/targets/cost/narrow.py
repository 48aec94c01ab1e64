"""Counts what the narrow kernel does for one layer, and prices that for an 8-bit or 16-bit core."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from tablenet_ir.design.workload import Workload
from tablenet_ir.targets.cost.bounds import is_paired
from tablenet_ir.targets.cost.events import Counts, blocks, border, overlap_sums, priced
from tablenet_ir.targets.cost.planned import Prices
from tablenet_ir.targets.narrow_plan import LONG_BITS, SHORT_BITS, NarrowPlan
from tablenet_ir.targets.tuning import Tuning

_OFFSET_BYTES = 2
_ROOMY_SHARE = 0.7  # of the registers for totals; compilers spill when more are in use
_LOPSIDED = 0.9  # the share of 16 bits that a span can fill and still lie within them


@dataclass(frozen=True)
class NarrowKernel:
    """One layer on the narrow kernel. The workload's `peak` and `span` have to be known."""

    work: Workload
    tuning: Tuning
    prices: Prices

    @cached_property
    def plan(self) -> NarrowPlan:
        work = self.work
        return NarrowPlan.of(work.width, work.entry_bits, work.chunks, is_paired(work), self.tuning)

    def cost(self) -> float:
        return priced(self._events(), self.prices.time)

    def code_bytes(self) -> float:
        return priced(self._code_parts(), self.prices.code)

    def _events(self) -> Counts:
        """What happens for one sample."""
        work, plan = self.work, self.plan
        adding = self._direct(plan) if plan.direct else self._listed(plan)
        per_vector = {"vector": 1, **self._scan(plan), **adding, **self._finish(plan)}
        vectors = work.positions * work.groups
        events = {name: vectors * count for name, count in per_vector.items()}
        return events | {
            "padding element": border(work),
            "flash read": work.rows_added * plan.items,
        }

    def _code_parts(self) -> Counts:
        """What is written out in the layer's function and in its adder."""
        work, plan = self.work, self.plan
        is_looped = work.digit_bits == 1 and not work.symmetric
        walks = 1 if is_looped else self._passes
        # A loop's body, and the chunk that an odd count leaves over.
        lookups = walks * (self._unroll(plan) + (self._line % self._unroll(plan) > 0))
        lookups += walks * (work.inputs % work.chunk > 0)
        window = work.placement.window
        if window and work.inputs // window.taps * window.kernel[-1] % work.chunk:
            # Chunks straddle the window's lines, so that no loop can walk more than one line.
            lookups = walks * min(work.chunks, 3 * math.prod(window.kernel[:-1]))
        if self._is_straight:
            lookups = walks * work.chunks
        total_bytes = plan.total_bits // 8
        parts = {
            "kernel": 1,
            "window loops": work.positions * work.groups > 1,
            "walk": walks,
            "window walk": walks * (work.form == "sliding"),
            "written lookup": lookups * (not plan.direct),
            "written bit": lookups * work.index_bits * (work.index_bits > 1),
            "written minifloat": lookups * work.chunk * (work.digit_bits > work.planes),
            "long totals": plan.total_bits == LONG_BITS,
            "overlap steps": work.form == "overlap",
        }
        if plan.direct:
            copies = lookups + walks + 1  # where a row is added, and the totals doubled and stored
            return parts | {"written total byte": copies * (work.width + 1) * total_bytes}
        return parts | {
            "adder": 1,
            "written sum byte": plan.tile * plan.sum_bits // 8,
            "written nibble": plan.tile * plan.lanes * (plan.lane_bits == 4),
            "written drain byte": plan.tile * plan.lanes * total_bytes,
        }

    def stored_bytes(self) -> int:
        plan = self.plan
        return self.work.stored_rows * plan.row_bytes + plan.spare_items * plan.item_bits // 8

    def scratch_bytes(self) -> int:
        """The list and totals, the stored border of the input, and an overlap-add's sums."""
        work, plan = self.work, self.plan
        scratch = (plan.totals + 1) * plan.total_bits // 8
        if not plan.direct:
            scratch += plan.capacity * _OFFSET_BYTES
        scratch += LONG_BITS // 8 * overlap_sums(work)
        return scratch + border(work) * -(-work.design.bits // 8)

    @property
    def _passes(self) -> int:
        return len(self.work.density) * (1 + self.work.symmetric)

    @property
    def _rows_by_pass(self) -> list[float]:
        work = self.work
        if work.symmetric:
            return [work.chunks / 2] * self._passes
        return [work.chunks * density for density in work.density]

    @property
    def _line(self) -> int:
        """The chunks that lie evenly spaced in memory, and that one loop can therefore walk."""
        window = self.work.placement.window
        return (
            max(self.work.chunks // math.prod(window.kernel[:-1]), 1)
            if window
            else self.work.chunks
        )

    @property
    def _is_straight(self) -> bool:
        """Whether a pass is written out in full, with no loop."""
        weight = self.work.width if self.plan.direct else 1
        return self.work.chunks * weight <= self.tuning.straight_lookups

    def _unroll(self, plan: NarrowPlan) -> int:
        return max(self.tuning.scan_unroll // (self.work.width if plan.direct else 1), 1)

    def _scan(self, plan: NarrowPlan) -> Counts:
        work, passes = self.work, self._passes
        has_index = work.index_bits > 1
        tested_bits = work.inputs * work.digit_bits * len(work.density)
        # The bits of a digit that is not zero are taken to be random.
        digits = sum(work.inputs * (1 - (1 - share) ** (1 / work.chunk)) for share in work.density)
        set_bits = digits * work.digit_bits / 2 / (1 - 0.5**work.digit_bits)
        walked = 0 if self._is_straight else passes * work.chunks / self._line
        lines, turns_per_line = (
            walked * (self._line < work.chunks),
            self._line // self._unroll(plan),
        )
        turns = walked * turns_per_line * (turns_per_line > 1)
        return {
            "pass": passes,
            "line": lines,
            "direct line": lines * plan.direct,
            "turn": turns,
            "grouped turn": turns * (work.groups > 1),
            "window turn": turns * (work.form == "sliding" and plan.direct),
            "element": passes * work.inputs,
            "window element": passes * work.inputs * (work.form == "sliding"),
            "grouped element": passes * work.inputs * (work.groups > 1),
            "wide element": passes * work.inputs * (work.design.bits > 8),
            "index": passes * work.chunks * has_index,
            "index bit": tested_bits * has_index,
            "set index bit": set_bits * has_index,
            "minifloat digit": passes * work.inputs * (work.digit_bits > work.planes),
        }

    def _doublings(self) -> tuple[int, int]:
        """How often the totals are rescaled, and by how many bits in all."""
        return self._passes - 1, (len(self.work.density) - 1) * self.work.planes

    def _direct(self, plan: NarrowPlan) -> Counts:
        rows, (_, shifts) = sum(self._rows_by_pass), self._doublings()
        total_bytes = (self.work.width + 1) * plan.total_bits // 8
        room = self.tuning.inline_accumulators * self.tuning.word_bits // 8
        crowding = max(total_bytes - _ROOMY_SHARE * room, 0)
        return {
            "direct row": rows,
            "direct stored byte": rows * plan.row_bytes,
            "direct nibble": rows * self.work.width * (plan.lane_bits == 4),
            "direct total byte": rows * total_bytes,
            "direct doubled byte": (shifts + 1) * total_bytes,
            # Totals that fill the registers push the loops' own variables out to the stack.
            "crowded chunk": self._passes * self.work.chunks * crowding,
            "crowded row": rows * crowding,
        }

    def _listed(self, plan: NarrowPlan) -> Counts:
        rows, (rescalings, shifts) = sum(self._rows_by_pass), self._doublings()
        is_one_list = self.work.chunks <= plan.capacity
        calls = sum(
            1 - math.exp(-length) if is_one_list else blocks(length, plan.capacity)
            for length in self._rows_by_pass
        )
        nibbles, total_bytes = (
            plan.totals * (plan.lane_bits == 4),
            plan.totals * plan.total_bits // 8,
        )
        entries, is_long = plan.totals - nibbles, plan.total_bits == LONG_BITS
        return {
            "listed pass": self._passes,
            "listed row": rows,
            "checked row": rows * (not is_one_list),
            "call": calls,
            "saved byte": calls * plan.tile * plan.sum_bits // 8,
            "row visit": rows * plan.tiles,
            "added nibble": rows * nibbles,
            "added stored byte": rows * entries * plan.item_bits // 8,
            "added sum byte": rows * entries * plan.sum_bits // 8,
            "added long sum": rows * entries * (plan.sum_bits == LONG_BITS),
            "drained nibble": calls * nibbles,
            "drained byte": calls * total_bytes,
            "updated total": (rescalings + 1) * plan.totals,
            "rescaled byte": rescalings * total_bytes,
            "doubled long total": rescalings * plan.totals * is_long * (self.work.planes > 1),
            "drained long total": calls * plan.totals * is_long,
            "doubled byte": (shifts - len(self.work.density) + 1) * total_bytes,
        }

    def _finish(self, plan: NarrowPlan) -> Counts:
        work = self.work
        is_overlap = work.form == "overlap"
        outputs = overlap_sums(work) / work.positions / work.groups if is_overlap else work.width
        # A sum lies on either side of zero, and a worst input may take it further on one.
        worth = sum(2 ** (term * work.planes) for term in range(len(work.density)))
        is_short = work.span * worth < _LOPSIDED * 2**SHORT_BITS and not is_overlap
        # Requantizing brings an entry of typical size down to about one step of the output.
        shift = max(math.log2(max(work.peak, 1)) + 1.5 - work.planes, 1.5)
        kind = "short" if is_short else "long"
        return {
            "scattered entry": work.width * is_overlap,
            "cleared sum": outputs * is_overlap,
            f"{kind} output": outputs,
            f"{kind} output shift": outputs * shift,
        }
