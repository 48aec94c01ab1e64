"""Places the values that steps hand to each other in RAM."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from tablenet_ir.backends.arena import plan_arena
from tablenet_ir.backends.verilog.code.memory import Memory
from tablenet_ir.backends.verilog.program.steps import Step
from tablenet_ir.ir.types import Scalar
from tablenet_ir.targets.fpga import Fpga

_MOST_BITS_IN_LOGIC = 128  # a smaller memory is not worth a block


@dataclass(frozen=True)
class Bank:
    memory: Memory
    is_signed: bool
    offsets: dict[int, int]  # by step


class Buffers:
    """One bank, or two where a few wide values would otherwise widen every word.

    The banks share one range of addresses, whose top bit selects the second.
    """

    def __init__(self, steps: Sequence[Step], fpga: Fpga) -> None:
        self._steps = steps
        kept = [at for at, step in enumerate(steps) if step.destination == "memory"]
        bits = {at: steps[at].info.scalar.bits for at in kept}
        options = [
            self._banks([at for at in kept if bits[at] <= n], [at for at in kept if bits[at] > n])
            for n in sorted(set(bits.values()), reverse=True)
        ]

        def blocks(banks: list[Bank]) -> int:
            memories = [bank.memory for bank in banks if not bank.memory.in_logic]
            return sum(fpga.blocks_for(m.depth, m.width, is_written=True) for m in memories)

        self.banks = min(options, key=blocks, default=[])
        offset_bits = max((bank.memory.address_bits for bank in self.banks), default=1)
        self.address_bits = offset_bits + (len(self.banks) > 1)
        self.addresses = {
            at: (number << offset_bits) + offset
            for number, bank in enumerate(self.banks)
            for at, offset in bank.offsets.items()
        }

    def _banks(self, *groups: list[int]) -> list[Bank]:
        steps, banks = self._steps, list[Bank]()
        touched = [[at, *(s.reads.buffers if s.reads else ())] for at, s in enumerate(steps)]
        for group in filter(None, groups):
            arena = plan_arena(touched, {at: steps[at].info.size for at in group}, 1)
            infos = [steps[at].info for at in group]
            kind = Scalar.holding(min(i.min for i in infos), max(i.max for i in infos))
            purpose = "values between the step that makes them and those that read them"
            memory = Memory(f"values{len(banks)}", purpose, arena.size, kind.bits)
            memory.in_logic = arena.size * kind.bits <= _MOST_BITS_IN_LOGIC
            banks.append(Bank(memory, kind.kind == "i", arena.offsets))
        return banks
