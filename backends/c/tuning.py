"""The trade between speed and code size on each target."""

from __future__ import annotations

from dataclasses import dataclass

from tablenet_ir.ir.errors import TableNetError, suggest
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.module import Module

_SMALL_TABLES = 32 * 1024  # below this, unrolled code would rival the tables in size


@dataclass(frozen=True)
class Tuning:
    """Every tuning gives portable C with the same results. `passes/cost/riscv.py` mirrors them."""

    accumulators: int  # registers that hold running sums
    inline_accumulators: int  # the most for which a scan adds rows itself, with no list
    listed_together: int  # the most list entries with which all terms are listed in one pass
    scan_unroll: int  # lookups per turn of a scan's loop
    straight_lookups: int  # the most that are scanned with no loop at all
    straight_terms: int  # the most passes that are written out; more become a loop
    unroll: int  # elements per turn of other loops
    is_tight: bool  # whether registers and flash are scarce


FAST = Tuning(
    accumulators=16,
    inline_accumulators=16,
    listed_together=2560,
    scan_unroll=8,
    straight_lookups=27,
    straight_terms=3,
    unroll=4,
    is_tight=False,
)
SMALL = Tuning(
    accumulators=4,
    inline_accumulators=3,
    listed_together=0,
    scan_unroll=4,
    straight_lookups=4,
    straight_terms=1,
    unroll=1,
    is_tight=True,
)
TUNINGS = {"host": FAST, "rv32i": FAST, "rv32im": FAST, "rv32ec": SMALL}


def choose_tuning(module: Module, target: str | None) -> Tuning:
    if target is None:
        return SMALL if figures(module).stored_bytes <= _SMALL_TABLES else FAST
    if target not in TUNINGS:
        known = ", ".join(TUNINGS)
        raise TableNetError(
            f"unknown target {target!r}; expected {known}{suggest(target, TUNINGS)}"
        )
    return TUNINGS[target]
