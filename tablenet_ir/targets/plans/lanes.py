"""How the column kernel packs a row into words, and how many rows it adds before widening."""

from __future__ import annotations

from dataclasses import dataclass

from tablenet_ir.design.workload import Workload
from tablenet_ir.targets.tuning import Tuning, lane_bits

LONGEST_RUN = 8  # rows that are added as whole words; each is written out in the code
WORD_BYTES = 4
LANE_SPAN = 2**16  # the values that half a word holds
_SHORTEST_TIGHT_RUN = 4  # shorter runs do not repay a trip to sums that are kept in memory


@dataclass(frozen=True)
class Lanes:
    """How listed rows are added. A row is `words` words, with an entry in every `bits` bits.

    `run` rows are added as whole words before their lanes are widened. Where `in_memory` is set,
    registers are too few for the 16-bit sums, which then stay in RAM. Lanes `in_assembly` are those
    of the Cortex-M0's adder, which has no runs and widens every row at once.
    """

    bits: int
    words: int
    run: int
    in_memory: bool
    accumulators: int
    in_assembly: bool = False

    @classmethod
    def of(cls, work: Workload, tuning: Tuning, safe_run: int | None = None) -> Lanes:
        """`safe_run` is how many rows a lane holds. By default, entries fill their type."""
        bits = lane_bits(work.entry_bits)
        words = -(-work.width * bits // 32)
        if tuning.is_thumb:
            return cls(bits, words, 1, False, tuning.lane_accumulators, in_assembly=True)
        if safe_run is None:
            safe_run = (2**bits - 1) // (2**work.entry_bits - 1)
        is_brief = tuning.is_tight and work.positions == 1  # too brief to repay longer code
        longest = _SHORTEST_TIGHT_RUN if is_brief else LONGEST_RUN
        # Runs are powers of two, so that more layers can share the function that adds them.
        run = 1 << (min(safe_run, longest).bit_length() - 1)
        if tuning.is_tight and (bits == 4 or run < _SHORTEST_TIGHT_RUN):
            run = 1
        return cls(bits, words, run, tuning.is_tight, tuning.lane_accumulators)

    @property
    def registers(self) -> int:
        """The running sums that one word of a row needs."""
        if self.in_assembly:
            return self.pairs
        if self.in_memory:
            return 1 if self.run > 1 else 2
        return 3 if self.bits == 8 else 6

    @property
    def pairs(self) -> int:
        """The words of 16-bit sums that one word of a row gives."""
        return 16 // self.bits

    @property
    def tiles(self) -> list[tuple[range, int]]:
        """A row's words as at most two stretches, each with the size of its equal tiles."""
        most = max(self.accumulators // self.registers, 1)
        count = -(-self.words // most)
        tile = -(-self.words // count)
        whole = self.words // tile * tile
        stretches = [(range(whole), tile), (range(whole, self.words), self.words - whole)]
        return [(words, size) for words, size in stretches if words]
