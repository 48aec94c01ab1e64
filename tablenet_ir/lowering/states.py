"""Lowers the two ends of a float state onto the one grid that they share."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.ir import ops
from tablenet_ir.ir.errors import RuleError
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.ports import Output
from tablenet_ir.ir.scope import Scope
from tablenet_ir.ir.state_rules import check_state
from tablenet_ir.lowering.boundary import output_port
from tablenet_ir.lowering.emitter import Emitter
from tablenet_ir.lowering.requantize import notes, requantize
from tablenet_ir.lowering.values import Value
from tablenet_ir.quantize.grids import Grid
from tablenet_ir.support.errors import TableNetError


def wish(grids: Iterable[Grid]) -> Grid:
    """For a tensor that is moved into a state: a unit that is a power of two, as the steps are."""
    return Grid.wish(np.asarray(min(grid.step.max() for grid in grids)), strict=True)


def lower_input(emit: Emitter, port: g.Port, grid: Grid) -> Value:
    name = emit.op(
        ops.Quantize,
        "q",
        f"%{port.name}",
        scale=emit.numbers("scale", 1 / grid.step, np.float32),
        min=grid.low,
        max=emit.numbers("max", grid.high),
        **notes(emit, port.tensor, grid.step, np.zeros(())),
    )
    return Value(name, grid.step)


def lower_output(emit: Emitter, port: g.Port, y: Value, grid: Grid) -> Output:
    codes = requantize(emit, y, replace(grid, source=port.tensor))
    scale = emit.numbers("scale", grid.step, np.float32)
    return output_port(port, emit.op(ops.Dequantize, "y", codes.name, scale=scale))


def check_carried(module: Module, scope: Scope) -> None:
    """Refuse a state that the verifier would, such as a counter that grows without end."""
    for port in module.outputs:
        try:
            if port.state:
                check_state(module, scope, port)
        except RuleError as error:
            raise TableNetError(
                f"cannot carry {port.label!r} back to {port.state!r}: {error}. Exact integers are "
                "carried only if the model bounds them, as with Clip; else leave out this --state"
            ) from None
