"""The finisher: every element of every step passes through it, one per clock."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tablenet_ir.backends.verilog.code.memory import Memory
from tablenet_ir.backends.verilog.code.syntax import count_bits, number, resized, signed_bits
from tablenet_ir.backends.verilog.kernels.folded.constants import Constants, Field
from tablenet_ir.backends.verilog.program.steps import Step
from tablenet_ir.support.arrays import Array


class Finisher:
    def __init__(self, steps: Sequence[Step]) -> None:
        self.total_bits = max(step.total_bits for step in steps)
        self.shifted_bits = max(step.shifted_bits for step in steps)
        self.result_bits = max(signed_bits(step.info.min, step.info.max) for step in steps)
        self.count_bits = count_bits(max(step.info.size for step in steps))
        self.later_elements = [step.info.size - 1 for step in steps]
        zeros = [np.zeros(step.info.size, np.int64) for step in steps]
        pairs = list(zip(steps, zeros, strict=True))
        shifts = [zero if step.shift is None else step.shift for step, zero in pairs]
        self.shifts = np.unique(np.concatenate(shifts)).tolist()
        top = 1 << (self.shifted_bits - 1)
        limits = [step.limits and np.clip(step.limits, -top, top - 1) for step in steps]
        # Limits such as 15 and 31 need no subtraction, only a look at the bits above them.
        highs = [pair[1] for pair in limits if pair is not None]
        self.high_limits_are_masks = all(((x >= 0) & (x & (x + 1) == 0)).all() for x in highs)
        self.functions, bases = _functions(steps)
        fields: dict[str, Field] = {
            "addend": [zero if step.addend is None else step.addend for step, zero in pairs],
            "shift_choice": [np.searchsorted(self.shifts, shift) for shift in shifts],
            "low_limit": [None if pair is None else pair[0] for pair in limits],
            "high_limit": [None if pair is None else pair[1] for pair in limits],
            "function_base": bases,
        }
        self.constants = Constants(fields, [len(s.table.data) if s.table else 1 for s in steps])

    @property
    def memories(self) -> list[Memory]:
        return [*self.constants.memories.values(), *filter(None, [self.functions])]

    def shifted(self, name: str) -> list[str]:
        """The signal under each of the shifts that occur."""
        found, bits, wanted = [], self.total_bits, self.shifted_bits
        for right in self.shifts:
            if right >= 0:
                at = min(right, bits - 1)
                found.append(resized(name, bits - at, wanted, at=at or None))
            elif -right < wanted:
                found.append(f"{{{resized(name, bits, wanted + right)}, {number(0, -right)}}}")
            else:
                found.append(number(0, wanted))
        return found


def _functions(steps: Sequence[Step]) -> tuple[Memory | None, list[Array | None]]:
    """One memory for all function tables, and what each element adds to its input to address it."""
    parts: dict[tuple[str, int, int], tuple[int, Array]] = {}
    bases: list[Array | None] = []
    for step in steps:
        table, x = step.table, step.mapped
        if table is None or x is None:
            bases.append(None)
            continue
        reached = table.data[:, x.min - table.first : x.max - table.first + 1].astype(np.int64)
        size = sum(data.size for _, data in parts.values())
        first, _ = parts.setdefault((table.name, x.min, x.max), (size, reached))
        rows = np.arange(step.info.size) % len(reached)
        bases.append(first + rows * reached.shape[1] - x.min)
    if not parts:
        return None, bases
    data = np.concatenate([data.ravel() for _, data in parts.values()])
    bits = signed_bits(data) if data.min() < 0 else count_bits(data.max() + 1)
    names = ", ".join(dict.fromkeys(name for name, _, _ in parts))
    return Memory.holding("functions", f"the function tables {names}", data, bits), bases
