"""What the verifier demands of a state.

Emitted C keeps a state as codes, and the other backends pass it through floats. Both give the same
bits only if quantizing the output gives back exactly the codes that it was dequantized from.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tablenet_ir.ir import ops
from tablenet_ir.ir.errors import RuleError, require
from tablenet_ir.ir.ports import Input, Output
from tablenet_ir.ir.scope import Scope
from tablenet_ir.ir.types import Info
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import suggest

if TYPE_CHECKING:
    from tablenet_ir.ir.module import Module

_FLOAT32 = np.finfo(np.float32)


def check_state(module: Module, scope: Scope, output: Output) -> None:
    """Raise a `RuleError` unless every value of `output` can be carried to its input unchanged."""
    ports = {port.label: port for port in module.inputs}
    if output.state not in ports:
        hint = suggest(output.state, ports)
        raise RuleError(f"the function has no input {output.state!r}{hint}", "state")
    port, fed = ports[output.state], [other.state for other in module.outputs]
    require(fed.count(port.label) == 1, f"two outputs are the state {port.label!r}", "state")
    require(ports.keys() - fed, "at least one input must not be a state", "state")
    require(
        port.type == output.type,
        f"the state {port.name} is {port.type}, but its output is {output.type}",
        "state",
    )
    readers = [op for op in module.ops if port.name in op.uses]
    if port.scalar.is_float:
        _check_grid(scope, port, output, readers)
        return
    require(
        not any(isinstance(op, ops.Quantize) for op in readers),
        f"the state {port.name} is carried as its own integers, so it cannot be quantized",
        "state",
    )
    given = scope.values[port.name]
    _check_range(port, scope.values[output.name], given.lo, given.hi)


def _check_grid(scope: Scope, port: Input, output: Output, readers: list[ops.Op]) -> None:
    last = scope.statements[output.name]
    as_codes = f"the state {port.name} is carried as codes"
    if not isinstance(last, ops.Dequantize) or scope.values[last.x].is_float:
        raise RuleError(f"{as_codes}, so its output must be dequantized from integers", "state")
    require(not port.accepts, f"{as_codes}, so it cannot have accepts", "state")
    if not readers:
        return
    first = readers[0]
    if readers[1:] or not isinstance(first, ops.Quantize):
        raise RuleError(f"{as_codes}, so one quantize and nothing else must read it", "state")
    require(not scope.array(first.zero).any(), f"{as_codes}, whose zero must be 0", "state")
    codes = scope.values[last.x]
    _check_range(port, codes, scope.array(first.min), scope.array(first.max))
    there, back = (
        scope.array(op.scale).astype(np.float32).astype(np.float64) for op in (last, first)
    )
    # Each of the two products rounds by at most half of float32's epsilon, if it stays normal.
    largest = max(-codes.min, codes.max)
    error = largest * (np.abs(there * back - 1).max() + float(_FLOAT32.eps))
    sizes = np.abs(there)
    is_normal = _FLOAT32.tiny <= sizes.min() and largest * sizes.max() <= float(_FLOAT32.max)
    require(
        is_normal and error < 0.5,
        f"the state {port.name} and its output are not on one grid: the scale of {first.name} "
        f"must undo that of {last.name} for every code",
        "state",
    )


def _check_range(port: Input, carried: Info, low: Array, high: Array) -> None:
    takes = f"the state {port.name} takes {low.min()} to {high.max()}"
    require((low <= 0).all() and (high >= 0).all(), f"{takes}, but it starts at 0", "state")
    require(
        (low <= carried.lo).all() and (carried.hi <= high).all(),
        f"{takes}, but its output runs from {carried.min} to {carried.max}",
        "state",
    )
