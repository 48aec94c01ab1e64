"""`tablenet_ir.run_passes`, `list_passes` and `edit`, which give a changed copy of a program."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from tablenet_ir.api.reading import require_module
from tablenet_ir.backends.registry import make_engine
from tablenet_ir.data.dataset import Data
from tablenet_ir.data.for_program import read_for
from tablenet_ir.editing.audit import warn_about_edits
from tablenet_ir.editing.edit import edit_layer
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.streams import Wiring
from tablenet_ir.passes import pipeline
from tablenet_ir.passes.base import Observer, Pass
from tablenet_ir.search.observe import observer


def list_passes() -> list[dict[str, Any]]:
    """Each pass's "name", its "summary", and its "options" with their defaults."""
    return [
        {
            "name": name,
            "summary": (kind.__doc__ or "").partition("\n")[0],
            "options": pipeline.options(kind),
        }
        for name, kind in pipeline.PASSES.items()
    ]


def run_passes(
    module: Module,
    passes: str | Sequence[str],
    calibration: Data = None,
    *,
    after: Callable[[str, Module], object] | None = None,
) -> Module:
    """Run passes on a program, in order, and give the result.

    Args:
        module: The program.
        passes: Names from `list_passes`, as a list or between commas. Options go in braces, as in
            "choose-partitions{chunk=2},fold-biases".
        calibration: Samples, for the passes that use them, in any form that `compile` takes.
        after: A function that is called with each pass's name and the program that it left.
    """
    require_module("run_passes", module)
    text = passes if isinstance(passes, str) else ",".join(passes)
    steps = pipeline.parse_passes(text) if text else []
    warn_about_edits(module)

    def report(step: Pass, result: Module) -> None:
        if after:
            after(step.name, result)

    return pipeline.run_passes(module, steps, report, _observer(module, calibration))


def edit(
    module: Module,
    layer: str,
    *,
    bits: int | None = None,
    planes: int | None = None,
    chunk: int | Sequence[int] | None = None,
    entry: str | None = None,
    calibration: Data = None,
) -> Module:
    """Change one layer, rescale what follows it, and give the result.

    Args:
        module: The program.
        layer: The layer's table, as `inspect` names it.
        bits: Bits of the layer's input.
        planes: Bitplanes per index.
        chunk: Elements per index. A list gives unequal chunks, in turn.
        entry: The type of the table's entries: "i2" to "i8", "i16", "i32", "f16" or "f32".
        calibration: Samples. Narrow entries are then rounded so that their errors cancel on them.
    """
    require_module("edit", module)
    changed = edit_layer(module, layer, bits, planes, chunk, entry, _observer(module, calibration))
    warn_about_edits(changed)
    return changed


def _observer(module: Module, data: Data) -> Observer | None:
    """Shows the program's values on the samples. Its states are those that it reaches on them."""
    if data is None:
        return None
    inputs, wiring = read_for(module, data).inputs, Wiring.of(module)
    if wiring.states:
        inputs = wiring.with_states(make_engine(module, "interp"), inputs)
    return observer(inputs)
