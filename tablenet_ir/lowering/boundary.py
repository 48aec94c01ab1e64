"""Lowers a model's inputs and outputs: the only places where data meets a multiplier."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tablenet_ir.design.layer import ModelDesign
from tablenet_ir.frontend import graph as g
from tablenet_ir.ir import ops
from tablenet_ir.ir.ports import Input, Output
from tablenet_ir.ir.types import Scalar
from tablenet_ir.lowering.emitter import Emitter
from tablenet_ir.lowering.requantize import notes, requantize
from tablenet_ir.lowering.values import Value, power_of_two
from tablenet_ir.quantize.calibration import RARELY_ACTIVE, Stats
from tablenet_ir.quantize.grids import LEAST_STEP, Grid
from tablenet_ir.quantize.operands import ceiling
from tablenet_ir.support.arrays import compact

_WIDE_BITS = 16
_MOST_BITS = 24  # of an input's codes, apart from the sign of a precise one
_EXACT_BITS = 22  # what float32 resolves, with room for the offset


def input_port(port: g.Port, stats: Stats | None = None) -> Input:
    seen = () if stats is None else (float(str(stats.low.min())), float(str(stats.high.max())))
    scalar = Scalar.of_port(port.dtype)
    return Input(f"%{port.name}", scalar, port.shape, stacked=port.stacked, range=seen)


def lower_input(
    emit: Emitter,
    port: g.Port,
    stats: Stats | None,
    want: Grid | None,
    design: ModelDesign,
    precise: bool = False,
) -> Value:
    """An input on the grid that it is wanted on, or else with plenty of bits.

    A `precise` input takes all the bits that `quantize` has.
    """
    x = Value(f"%{port.name}")
    info = emit.info(x)
    if not info.is_float and info.scalar.bits <= _WIDE_BITS:
        return x
    if want is not None and want.final:
        zero = want.origin / want.step
        misses = want.strict and np.abs(zero - np.rint(zero)).max() > 1e-3
        return _quantize(emit, x, replace(want.finer(8), source="") if misses else want)
    if design.floating or stats is None:
        return x
    if precise:
        return _quantize(emit, x, _precise_grid(stats, want))
    if len(port.shape) != 1 or (want is not None and want.uniform):
        stats = stats.pooled()
    low, high = (compact(bound.astype(np.float64)) for bound in (stats.low, stats.high))
    # Twice the range that calibration saw, around its middle.
    half = 1 << (min(2 * design.fine_bits, _MOST_BITS) - 1)
    step = np.maximum((high - low) / half, np.maximum(-low, high) / 2**_EXACT_BITS)
    step = np.where(stats.active >= RARELY_ACTIVE, step, step.max()) if step.ndim else step
    base = np.asarray(1.0) if want is None else want.step
    step = base * np.exp2(np.ceil(np.log2(np.where(step > 0, step, 1 / half) / base)))
    return _quantize(emit, x, Grid(step, -half, half - 1, 0, (low + high) / 2))


def _precise_grid(stats: Stats, want: Grid | None) -> Grid:
    """Zero stays exact, and there is room for samples much louder than calibration's."""
    top = 2**_MOST_BITS
    base = np.asarray(1.0) if want is None else want.step
    step = base * np.exp2(np.ceil(np.log2(np.maximum(ceiling(stats) / top, LEAST_STEP) / base)))
    return Grid(np.asarray(step), -top, top - 1)


def _quantize(emit: Emitter, x: Value, grid: Grid) -> Value:
    zero = np.rint(-grid.origin / grid.step)
    offset = -zero * grid.step
    name = emit.op(
        ops.Quantize,
        "q",
        x.name,
        scale=emit.numbers("scale", 1 / grid.step, np.float32),
        zero=emit.numbers("zero", zero),
        min=grid.low,
        max=emit.numbers("max", grid.high),
        **notes(emit, grid.source, grid.step, offset),
    )
    return Value(name, compact(grid.step), compact(offset))


def output_grid(port: g.Port) -> Grid | None:
    """The whole numbers of an integer output."""
    scalar = Scalar.of(port.dtype)
    if scalar.is_float:
        return None
    low, high = max(scalar.min, -(2**29)), min(scalar.max, 2**29)
    return Grid(np.asarray(1.0), low, high, strict=True, centred=True, final=scalar.bits <= 16)


def lower_output(emit: Emitter, port: g.Port, y: Value) -> Output:
    if grid := output_grid(port):
        name = requantize(emit, y, grid).name
    else:
        y = emit.settled(y)
        if y.scale.ndim and power_of_two(y.scale / y.scale.max()) is not None:
            # With one scale, firmware can compare the integers themselves.
            spread = float((emit.reach(y) * y.scale / y.scale.min()).max())
            y = emit.aligned([y], np.asarray(y.scale.max()))[0] if spread < 2**34 else y
        name = y.name
        if not emit.info(y).is_float or (y.scale != 1).any():
            name = emit.op(
                ops.Dequantize, "y", name, scale=emit.numbers("scale", y.scale, np.float32)
            )
    return output_port(port, name)


def output_port(port: g.Port, name: str) -> Output:
    scalar = Scalar.of_port(port.dtype)
    return Output(name, scalar, port.shape, stacked=port.stacked, title=port.name, state=port.state)
