"""What the compiler can spend to make a poor program better, from the cheapest to the dearest."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from tablenet_ir.frontend import graph as g
from tablenet_ir.search.problem import Problem
from tablenet_ir.search.settings import MAX_BITS, Settings

HEADROOMS = (3, 8, 64)  # how many times louder than the samples an input may be
# If a tail falls as the power 2.5, as many new samples pass this about one time in 200.
HEAVY_TAIL_HEADROOM = 8


@dataclass(frozen=True)
class Remedy:
    """Changes to the default design. None of them overrules a setting that the user pinned.

    Layers get `wider` more bits, and function tables and products `finer` more. With `logarithms`,
    every function and product reads logarithms. Ranges leave room for inputs `headroom` times as
    loud as the samples. `floats` are settings for layers whose activations are floats.
    """

    wider: int = 0
    finer: int = 0
    logarithms: bool = False
    headroom: int = 1
    floats: Settings | None = None

    def applied(self, problem: Problem, bits: Mapping[str, int]) -> Problem:
        """The problem with these changes, other than the headroom, which needs a new calibration.

        `bits` are those that the default design gives the fixed-point layers, by node.
        """
        settings, wider = dict(problem.settings), self.wider
        for name, pinned in problem.settings.items():
            if name not in bits and self.floats:
                settings[name] = replace(self.floats, **pinned.pinned())
            elif name in bits and wider and not (pinned.bits or problem.keeps_own_rounding):
                settings[name] = replace(pinned, bits=(min(bits[name] + wider, MAX_BITS),))
        return replace(
            problem, settings=settings, finer=self.finer, wide_everywhere=self.logarithms
        )

    def __str__(self) -> str:
        parts = [
            (self.wider, f"up to {self.wider} more bits in layers"),
            (self.finer, f"up to {self.finer} more bits in function tables"),
            (self.logarithms, "logarithmic codes for functions and products"),
            (self.headroom > 1, f"room for inputs {self.headroom} times as loud as the samples"),
            (self.floats, f"the settings {self.floats}"),
        ]
        *others, last = [text for used, text in parts if used] or ["nothing"]
        return f"{', '.join(others)} and {last}" if others else last


def precision_remedies(problem: Problem) -> list[Remedy]:
    """The steps towards more precision that could change this problem's program, in order."""
    nodes = problem.graph.nodes
    has_layers = bool(problem.topology.layers)
    if problem.keeps_own_rounding:
        return [Remedy(finer=2), Remedy(finer=4)]
    if not problem.samples:
        wide_floats = (Settings(entry="f32"), Settings(entry="f32", format="e7m10"))
        return [Remedy(floats=settings) for settings in wide_floats if has_layers]
    steps = [Remedy(2, 2), Remedy(4, 4), Remedy(8, 8)]
    if any(isinstance(node, g.Map) or getattr(node, "kind", "") == "multiply" for node in nodes):
        steps[2:2] = [Remedy(4, 2, logarithms=True)]
        steps.append(Remedy(8, 8, logarithms=True))
    return steps if has_layers else [replace(step, wider=0) for step in steps]
