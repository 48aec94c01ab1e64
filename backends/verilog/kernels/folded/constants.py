"""The constants that the engine needs for each element, such as biases and shifts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from tablenet_ir.backends.verilog.code.memory import Memory
from tablenet_ir.backends.verilog.code.syntax import chosen, count_bits, resized, signed_bits, span
from tablenet_ir.backends.verilog.program.nests import period_of
from tablenet_ir.support.arrays import Array

Field = Sequence[Array | None]  # for each step, a number per element, or None if any will do


class Constants:
    """Several fields that are read element by element, at an address called the *slot*.

    A step's slots run from `first[step]` to `last[step]` and then repeat, so a convolution stores
    one number for each channel. A field that varies within no step needs no memory.
    """

    def __init__(self, fields: Mapping[str, Field], hints: Sequence[int] = ()) -> None:
        self._fields = fields
        columns = [
            [x for x in step if x is not None] for step in zip(*fields.values(), strict=True)
        ]
        periods = [period_of(c, hints[at] if hints else 1) for at, c in enumerate(columns)]
        ends = np.cumsum(periods)
        self.first, self.last = (ends - periods).tolist(), (ends - 1).tolist()
        self.slot_bits, self._step_bits = count_bits(ends[-1]), count_bits(len(periods))
        self.memories: dict[str, Memory] = {}
        for name, field in fields.items():
            if any(x is not None and np.ptp(x) for x in field):
                parts = zip(field, periods, strict=True)
                data = np.concatenate([np.zeros(n, int) if x is None else x[:n] for x, n in parts])
                bits = signed_bits(data) if data.min() < 0 else count_bits(data.max() + 1)
                purpose = f"the {name.replace('_', ' ')} of each element"
                self.memories[name] = Memory.holding(name, purpose, data, bits)

    def used_by(self, name: str) -> list[int]:
        """For each step, 1 if it has this field."""
        return [int(x is not None) for x in self._fields[name]]

    def wire(self, prefix: str, name: str, width: int, slot: str, step: str) -> str:
        """Declares the field as a wire. `slot` names the address, one stage before `step`."""
        if name not in self.memories:
            options = [None if x is None else int(x[0]) for x in self._fields[name]]
            return f"wire {span(width)} {name} = {chosen(width, step, self._step_bits, options)};"
        memory = self.memories[name]
        assert memory.data is not None
        word = resized(f"{name}_word", memory.width, width, signed=memory.data.min() < 0)
        return (
            f"wire {span(memory.width)} {name}_word;\n"
            f"  {prefix}_{name} {name}_memory (\n"
            f"      .clk(clk), .read(advance), .address({slot}), .data({name}_word));\n"
            f"  wire {span(width)} {name} = {word};"
        )
