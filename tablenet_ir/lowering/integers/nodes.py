"""Lowers the nodes whose results are exact integers."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.integers import Divide, Exact, Lookup, ToInteger, Wrap
from tablenet_ir.frontend.selection import Compare, Gate
from tablenet_ir.ir import ops, recipes
from tablenet_ir.ir.errors import RuleError, require
from tablenet_ir.ir.ports import Input
from tablenet_ir.ir.sums import emit_sum, plane_terms
from tablenet_ir.lowering import movement
from tablenet_ir.lowering.emitter import Emitter
from tablenet_ir.lowering.forms import form_of
from tablenet_ir.lowering.integers import circuits, lookups
from tablenet_ir.lowering.integers.plan import Plan
from tablenet_ir.lowering.integers.ranking import greatest_positions
from tablenet_ir.lowering.layers import window_attributes
from tablenet_ir.lowering.requantize import requantize
from tablenet_ir.lowering.values import Value
from tablenet_ir.quantize.grids import Grid

FLOAT32_BITS = 24  # of a float on its way to an integer: the whole part, and a fraction in the rest
_LAYER_PLANES = 4  # per index of an integer layer, which makes 15 rows for each input
_MOST_COLUMNS = 2**20  # of the table of a function of integers
_SPREAD_BITS = 28  # up to which integers are shifted for floats, which may add fractions to them
_FINE_ENOUGH_BITS = 8  # narrower integers get their fraction bits when they are needed

_ELEMENTWISE = {"add": ops.Add, "subtract": ops.Sub, "maximum": ops.Max, "minimum": ops.Min}
_REDUCTIONS = {"sum": ops.ReduceSum, "max": ops.ReduceMax}


class IntegerNodes:
    """Gives each tensor of the plan an IR value that holds its integers themselves.

    `from_floats` does that for a tensor whose operands are floats.
    """

    def __init__(self, emit: Emitter, plan: Plan, from_floats: Callable[[str], str]) -> None:
        self.emit, self.plan, self.topology = emit, plan, plan.topology
        self._from_floats = from_floats
        self._found: dict[str, str] = {}

    def of(self, name: str) -> str:
        if name not in self._found:
            self._found[name] = self._lower(name)
        return self._found[name]

    def as_value(self, name: str, want: Grid | None = None) -> Value:
        """The integers for a reader that treats them as floats."""
        x = Value(self.of(name))
        bits = self.emit.info(x).scalar.bits
        indexes_tables = (
            self.topology.is_whole(name) and self.topology.anchor(name) in self.topology.nodes
        )
        if bits <= _FINE_ENOUGH_BITS or indexes_tables or (want is not None and want.final):
            return x
        return self.emit.shift(x, -max(_SPREAD_BITS - bits, 0))

    def _lower(self, name: str) -> str:
        node = self.topology.nodes.get(name)
        if name not in self.plan.whole:
            return self._from_floats(name)
        if node is None:
            return f"%{self.topology.ports[name].name}"
        if isinstance(node, ToInteger):
            return self._to_integer(node)
        if isinstance(node, Compare | g.Reduce) and node.inputs[0] not in self.plan.whole:
            return self._from_floats(name)
        operands = [self.of(operand) for operand in node.inputs]
        step = node.step if isinstance(node, Exact) else node
        return self._unary(step, *operands) if len(operands) == 1 else self._other(step, operands)

    def _unary(self, node: g.Node, x: str) -> str:
        emit = self.emit
        match node:
            case g.Affine():
                return circuits.plus(
                    emit, circuits.times_constant(emit, x, node.scale), node.offset
                )
            case g.Clip():
                return circuits.clamped(emit, x, node.low, node.high)
            case g.Linear():
                return _layer(emit, node, x)
            case g.Map():
                return _function(emit, node, x)
            case g.Reduce(kind="argmax"):
                return greatest_positions(emit, x, node.axis, node.count)
            case g.Reduce():
                return emit.op(_REDUCTIONS[node.kind], "y", x, axis=node.axis)
            case g.Pool():
                kind = ops.PoolMax if node.kind == "max" else ops.PoolSum
                return emit.op(kind, "pool", x, **window_attributes(node.geometry))
            case g.Pad():
                margins = {"before": node.before, "after": node.after}
                return emit.op(ops.Pad, "pad", x, **margins, fill=int(node.value))
            case Compare():
                return circuits.compared(emit, x, node.relation, node.threshold)
            case Lookup():
                return lookups.rows_at(emit, node.rows, circuits.clamped(emit, x, *node.valid))
            case Wrap() if node.dtype.itemsize < 4:
                return circuits.wrapped(emit, x, node.dtype)
            case Wrap():
                require(
                    emit.info(x).min >= 0, f"a negative number would wrap around in {node.dtype}"
                )
                return x
            case g.Concat():
                return x
        return movement.carry(emit, node, Value(x)).name

    def _other(self, node: g.Node, operands: list[str]) -> str:
        emit = self.emit
        match node:
            case g.Constant():
                return circuits.constant(emit, node.value)
            case g.Concat():
                return emit.op(ops.Concat, "cat", tuple(operands), axis=node.axis)
            case g.Binary(kind="multiply"):
                return circuits.product(emit, *operands)
            case g.Binary():
                return emit.op(_ELEMENTWISE[node.kind], "y", *operands)
            case Divide():
                return circuits.divided(emit, operands[0], operands[1], node.result)
            case Gate():
                return circuits.gated(emit, operands[0], circuits.clamped(emit, operands[1], 0, 1))
        raise NotImplementedError(type(node).__name__)

    def _to_integer(self, node: ToInteger) -> str:
        """An input or an integer that is only scaled first needs no calibrated range."""
        source, path, name = self.plan.source_of(node), [], node.inputs[0]
        if name in self.plan.whole:
            return self.of(name)
        if source in self.plan.whole:
            x = self.as_value(source)
        elif source in self.topology.ports:
            x = self._float_input(source)
        else:
            return self._from_floats(node.name)
        while name != source:
            path.append(self.topology.nodes[name])
            name = path[-1].inputs[0]
        for step in reversed(path):
            x = movement.carry(self.emit, step, x)
        largest = (self.emit.reach(x) * np.abs(x.scale) + np.abs(x.offset)).max()
        return to_integer(self.emit, x, float(largest), node.direction)

    def _float_input(self, name: str) -> Value:
        port = self.emit.builder.scope.statements[f"%{self.topology.ports[name].name}"]
        assert isinstance(port, Input)
        low, high = port.accepts
        unit = 1 << _fraction_bits(max(-low, high))
        limits = {"min": low * unit, "max": high * unit}
        codes = self.emit.op(ops.Quantize, "q", port.name, scale=float(unit), **limits)
        return Value(codes, np.asarray(1 / unit))


def _fraction_bits(largest: float) -> int:
    bits = FLOAT32_BITS - max(int(np.ceil(largest)) - 1, 0).bit_length()
    require(bits >= 0, "float32 does not hold every integer beyond 2^24")
    return bits


def to_integer(emit: Emitter, x: Value, largest: float, direction: str) -> str:
    """Floats up to a `largest` magnitude, rounded to integers."""
    bits = _fraction_bits(largest)
    top = int(np.ceil(largest * 2**bits))
    grid = Grid(np.asarray(2.0**-bits), -top, top, strict=True, centred=True)
    return circuits.rounded(emit, requantize(emit, x, grid).name, bits, direction)


def _layer(emit: Emitter, node: g.Linear, x: str) -> str:
    """Whole weights and a scale of 1 give entries that are not rounded."""
    info = emit.info(x)
    form, signed = form_of(node, info.shape), info.min < 0
    bits = max(info.scalar.bits, 1 + signed)
    planes, groups = min(bits, _LAYER_PLANES), len(form.weight)
    held = emit.const("w", form.weight.reshape(-1, form.weight.shape[3]))
    table = emit.table(recipes.Linear, "", None, held, planes=planes, groups=groups)
    if form.window:
        x = emit.op(ops.Window, "win", x, **window_attributes(form.window), groups=groups)
    y = emit_sum(emit.builder, f"%{emit.stem}.plane", x, plane_terms(table, bits, planes, signed))
    if form.scatter:
        y = emit.op(ops.OverlapAdd, "acc", y, **window_attributes(form.scatter), groups=groups)
    return circuits.plus(emit, y, node.bias)


def needs_table(node: g.Node) -> bool:
    """Whether a node is a function of integers that has a column for each argument."""
    step = node.step if isinstance(node, Exact) else None
    return isinstance(step, g.Map) and step.label not in ("abs", "sign", "square")


def _function(emit: Emitter, node: g.Map, x: str) -> str:
    if node.label == "abs":
        return circuits.magnitude(emit, x)
    if node.label == "sign":
        return circuits.clamped(emit, x, -1, 1)
    if node.label == "square":
        size = circuits.magnitude(emit, x)
        return circuits.product(emit, size, size)
    info = emit.info(x)
    if info.max - info.min >= _MOST_COLUMNS:
        raise RuleError(f"{node.label} would need a table of more than {_MOST_COLUMNS:,} columns")
    arguments = np.arange(info.min, info.max + 1, dtype=np.float64)[:, None]
    y = node.evaluate(np.repeat(arguments, info.shape[-1] if node.per_channel else 1, axis=1))
    y = np.where(np.isfinite(y) | (arguments != 0), y, 0)  # a negative power of 0 has no value
    require(np.array_equal(y, np.rint(y)), f"{node.label} does not give integers")
    return lookups.tabulated(emit, circuits.whole_numbers(y), x, info.min)
