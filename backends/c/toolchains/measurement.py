"""What a model takes on a simulated chip."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field

from tablenet_ir.support.sizes import format_size


@dataclass(frozen=True)
class WorstCase:
    """The most that any of `inputs_tried` inputs took. Another input may take more."""

    cost: int
    inputs_tried: int


@dataclass(frozen=True)
class Measurement:
    """One call's cost, for the model and the library routines that it calls.

    `instructions` and `cycles` are means over the samples. `cycles` is None where only instructions
    are counted. `stack_bytes` is the most that a sample used, and `stack_bound` holds for any
    input. `cycles_by_function` splits the mean, where the simulator can. `caveat` describes a
    known error of the simulator.
    """

    target: str
    optimize: str
    samples: int
    instructions: float
    most_instructions: int
    code_bytes: int
    constant_bytes: int
    static_bytes: int
    stack_bytes: int
    io_bytes: int
    library_calls: tuple[str, ...]  # the symbols that the object leaves undefined
    stack_bound: int | None = None
    core: str | None = None
    flash_waits: int | None = None
    cycles: float | None = None
    most_cycles: int | None = None
    cycles_by_function: Mapping[str, float] = field(default_factory=dict, hash=False)
    worst_case: WorstCase | None = None
    caveat: str | None = None

    @property
    def flash_bytes(self) -> int:
        return self.code_bytes + self.constant_bytes

    @property
    def ram_bytes(self) -> int:
        return self.static_bytes + self.stack_bytes + self.io_bytes

    @property
    def unit(self) -> str:
        """What the worst case counts."""
        return "instructions" if self.cycles is None else "cycles"

    def as_dict(self) -> dict[str, object]:
        found = asdict(self) | {"flash_bytes": self.flash_bytes, "ram_bytes": self.ram_bytes}
        if worst := self.worst_case:
            found["worst_case"] = {
                self.unit: worst.cost,
                "kind": "worst input found",
                "inputs_tried": worst.inputs_tried,
            }
        return found

    def __str__(self) -> str:
        lines = [f"{self.target} {self.optimize}, {self.samples} samples"]
        if self.cycles is not None:
            waits = f" (flash wait states: {self.flash_waits})" if self.flash_waits else ""
            lines.append(
                f"cycles: {self.cycles:,.0f} on average, {self.most_cycles:,} at most, "
                f"on a simulated {self.core}{waits}"
            )
        lines.append(
            f"instructions: {self.instructions:,.0f} on average, {self.most_instructions:,} at most"
        )
        if worst := self.worst_case:
            lines.append(
                f"worst case: {worst.cost:,} {self.unit}, for the worst input found among "
                f"{worst.inputs_tried:,}; this is not a bound"
            )
        lines += [
            f"flash: {format_size(self.flash_bytes)} (code {format_size(self.code_bytes)}, "
            f"constants {format_size(self.constant_bytes)})",
            f"RAM: {format_size(self.ram_bytes)} (static {format_size(self.static_bytes)}, "
            f"stack {format_size(self.stack_bytes)}, "
            f"input and output {format_size(self.io_bytes)})",
        ]
        if self.caveat:
            lines.append(f"note: {self.caveat}")
        return "\n".join(lines)
