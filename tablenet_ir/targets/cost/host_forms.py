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
_SHORTEST_PLAIN_RUN = 24  # rows
# The sliding form is used only if a line has at most so many columns per position, not counting
# columns of zero padding, which list no rows.
_MOST_COLUMNS = 1.25


def slides(shared: int, positions: int, blank: int, vectors: int, most_vectors: int) -> bool:
    """Whether the row kernel adds each column to all `shared` windows that cover it at once.

    The sums of all those windows, of `vectors` vectors each, must fit in registers. The form also
    computes windows that hang over the ends of the line, so the line must be long enough for that
    waste to be small. `blank` of its columns are padding of zeros.
    """
    is_long = positions + shared - 1 - blank <= _MOST_COLUMNS * positions
    return shared > 1 and is_long and shared * vectors <= most_vectors


def adds_plainly(run: float, chunks: int, is_sliding: bool) -> bool:
    """Whether the row kernel adds 16-bit entries in lanes of 16 bits, where `run` rows fit.

    That takes a third of the instructions, but the sums are widened after every run. The sliding
    form would pass over the whole line for each run, so it has to get by with one.
    """
    return run >= (chunks if is_sliding else min(chunks, _SHORTEST_PLAIN_RUN))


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
