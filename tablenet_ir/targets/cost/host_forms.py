"""The rules by which the host's kernels pick their form. The cost model follows the same ones."""

from __future__ import annotations

from dataclasses import dataclass

LANE_SPAN = 2**16  # the numbers that a 16-bit sum can tell apart

# These were set by timing single layers on a Zen 4; see benchmarks/host_model.py.
_MOST_UNROLLED = 128  # lookups in a block
_MOST_UNROLLED_DIGITS = 40  # in one sum
_MOST_UNROLLED_SUMS = 4
_MOST_OUTPUTS = 5
_LONG_RUN = 32  # chunks; with runs as long as this, it costs little to keep the totals in memory
_SUMS_PER_REGISTER = {True: 5 / 8, False: 1 / 4}  # with long runs, and with short ones
_TABLE_LOAD = 1.0  # what loading a table costs, in lookups


@dataclass(frozen=True)
class Block:
    """What the register kernel sums at once: `outputs` outputs for `vectors` vectors of places.

    The outputs share each index, and the vectors share each table.
    """

    outputs: int
    vectors: int
    is_unrolled: bool

    @classmethod
    def of(
        cls, width: int, vectors: int, digits: int, terms: int, run: float, registers: int
    ) -> Block:
        """The block for a layer with `width` outputs per group, on `vectors` vectors of places.

        A sum reads `digits` digits, in `terms` terms, and about `run` lookups fit in 16 bits.
        """
        is_unrolled = digits <= _MOST_UNROLLED_DIGITS
        if is_unrolled:
            sums = min(_MOST_UNROLLED // digits, _MOST_UNROLLED_SUMS)
            # With one term, an index is only a load, and one output's tables stay in registers.
            most_outputs = 1 if terms == 1 else sums
        else:
            sums = int(registers * _SUMS_PER_REGISTER[min(run, digits / terms) >= _LONG_RUN])
            most_outputs = min(_MOST_OUTPUTS, sums)
        outputs = max(n for n in range(1, most_outputs + 1) if width % n == 0)

        def cost(together: int) -> float:
            load = 0 if is_unrolled else _TABLE_LOAD
            return -(-vectors // together) * (together + load)

        return cls(outputs, min(range(sums // outputs, 0, -1), key=cost), is_unrolled)
