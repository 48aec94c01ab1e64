"""Lowers a layer in the plainest way: a table per plane, and one element per index."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from tablenet_ir.design.layer import LayerDesign
from tablenet_ir.frontend import graph as g
from tablenet_ir.ir import ops, recipes
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.ir.minifloat import Minifloat
from tablenet_ir.ir.sums import emit_sum, plane_terms
from tablenet_ir.ir.types import Info
from tablenet_ir.lowering.emitter import ROOM, Emitter
from tablenet_ir.lowering.encoders import CodebookValue
from tablenet_ir.lowering.forms import Form, form_of, vectors_for
from tablenet_ir.lowering.values import Value
from tablenet_ir.quantize.bias import drift_from_inputs
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.quantize.grids import Grid
from tablenet_ir.quantize.units import Units, Weights, choose_units
from tablenet_ir.quantize.usage import guessed_codes
from tablenet_ir.support.arrays import Array, compact
from tablenet_ir.support.errors import TableNetError

REACH = ROOM / 2  # what a layer's sum may come to
_TOLERABLE_NOISE = 0.02  # from entries, in squared output steps, before the step gives way instead
_BITS_FOR_A_BIAS = 28
_WHOLE = 1e-3  # a number of steps this close to an integer counts as one


def window_attributes(geometry: Geometry) -> dict[str, Any]:
    """The attributes of a windowed op, without those at their default."""
    plain = asdict(Geometry.of(geometry.kernel))
    return {k: v for k, v in asdict(geometry).items() if k == "kernel" or v != plain[k]}


def lower_layer(
    emit: Emitter,
    node: g.Linear,
    design: LayerDesign,
    x: Value,
    vectors: Array | None,
    want: Grid | None,
    is_exact: bool = False,
    weight_steps: Array | None = None,
) -> tuple[Value, str]:
    """The layer's sum on the codes `x`, and the table of its lowest plane.

    The unit is sized for the partition that the design will give the table later. `is_exact` says
    that the codes may carry no error at all. Given `weight_steps`, of which the weights are
    multiples, the entries carry none either, if their type has room.
    """
    info, form = emit.info(x), form_of(node, emit.info(x).shape, design.block)
    minifloat = design.coding if isinstance(design.coding, Minifloat) else None
    signed = info.min < 0
    if isinstance(x, CodebookValue):
        numbers = tuple(x.codebook.numbers.tolist())
        design = replace(design, partition=replace(design.partition, codebook=numbers))
    fill, bias = _offset_terms(node, form, x, info, is_exact)
    codes = guessed_codes(design.coding, len(form.weight), form.weight.shape[3])
    if vectors is not None and x.offset.ndim <= 1:
        codes, drift = _observed(node, x, info, minifloat, vectors)
        codes = vectors_for(form, node, codes)
        if (
            isinstance(design.coding, Coding)
            and design.coding.rounding == "nearest"
            and len(vectors) >= 64
        ):
            bias = bias + drift
    steps = form.spread(x.scale)[:, None, None].astype(np.float32)
    weights, usage = Weights(form.weight * steps), design.usage(codes, signed)
    units = choose_units(weights, usage, design.entry, REACH)
    unit = _unit(units, bias, want, design)

    groups, taps, channels, inputs = form.weight.shape
    matrix, factor = (weights.data, 1.0) if x.scale.ndim else (form.weight, float(x.scale))
    scale = np.repeat((factor / unit).reshape(groups, 1, channels), taps, axis=1).ravel()
    is_whole = False
    if weight_steps is not None and _holds_whole_entries(design, x, units.peak / weight_steps):
        is_whole = True
        matrix = np.rint(form.weight / weight_steps.reshape(groups, 1, channels, 1))
        unit, scale = weight_steps * x.scale, np.ones(())
    recipe: dict[str, Any] = {"groups": groups, "scale": emit.numbers("scale", scale, np.float64)}
    if minifloat:
        recipe |= {"format": str(minifloat), "signed": minifloat.signed}
    planes = 1
    if isinstance(x, CodebookValue):  # its codes have no planes that could be read apart
        planes = design.bits
        recipe |= {"planes": planes, "codebook": emit.const("codebook", x.codebook.numbers)}
    if vectors is not None:
        recipe["zeros"] = round(float((codes == 0).mean()), 2)
    recipe["density"] = emit.const("density", usage.density_hint())
    held = emit.const("w", matrix.reshape(-1, inputs).astype(np.float32, copy=False))
    entry = design.entry if design.entry.is_float else None
    terms = tuple(
        replace(
            term, table=emit.table(recipes.Linear, str(term.plane or ""), entry, held, **recipe)
        )
        for term in plane_terms("", design.bits, planes, signed)
    )
    name = x.name
    if form.window:
        filler = emit.numbers("fill", fill)
        shape = window_attributes(form.window)
        name = emit.op(ops.Window, "win", name, **shape, groups=groups, fill=filler)
    name = emit_sum(emit.builder, f"%{emit.stem}.plane", name, terms)
    if form.scatter:
        name = emit.op(
            ops.OverlapAdd, "acc", name, **window_attributes(form.scatter), groups=groups
        )
    if not design.entry.is_float:
        # Later ops are sized for a range that holds however the passes cut and round the table.
        slack = taps * inputs * 2.0 ** (design.bits + 1)
        bound = np.ceil(weights.total * usage.largest / unit + slack)
        if bound.max() > 1.9 * ROOM:
            raise TableNetError(
                f"layer {node.label} adds {taps * inputs:,} inputs of {design.bits} bits, which "
                "can overflow 32 bits; lower its bits"
            )
        emit.builder.scope.values[name] = Info.integer(emit.info(name).shape, -bound, bound)
    y = Value(name, compact(unit), compact(bias))
    if is_whole and want is None and bias.any():  # the unit of whole entries is coarse for a bias
        y = emit.shift(y, -max(_BITS_FOR_A_BIAS - emit.info(y).scalar.bits, 0))
    return y, terms[0].table


def _holds_whole_entries(design: LayerDesign, x: Value, peaks: Array) -> bool:
    """`peaks` are the largest entries in steps of the weights, for each output channel."""
    is_even = isinstance(design.coding, Coding) and not (design.coding.codebook or x.scale.ndim)
    if not is_even or design.entry.is_float or x.scale < 0:
        return False
    return bool(np.rint(peaks / x.scale).max() <= design.entry.max)


def _offset_terms(
    node: g.Linear, form: Form, x: Value, info: Info, is_exact: bool
) -> tuple[Array, Array]:
    """The code that pads the input, and the real output when the table adds nothing."""
    nothing = np.zeros(())
    if not x.offset.any():
        return nothing, node.bias.astype(np.float64)
    padded = form.window is not None and any(form.window.pad)
    fill = np.rint(-x.offset / x.scale) if padded else nothing
    # Zero may lie between two codes. The nearest will do, unless the codes are exact.
    misses = padded and is_exact and np.abs(fill + x.offset / x.scale).max() > _WHOLE
    has_code = not misses and ((info.lo <= fill) & (fill <= info.hi)).all()
    if x.offset.ndim <= 1 and not form.scatter and has_code:
        shares = form.weight[:, 0] @ form.spread(x.offset)[:, :, None]
        return fill, node.bias + shares.ravel()
    return nothing, node.evaluate(np.broadcast_to(x.offset, (1, *info.shape)))[0]


def _observed(
    node: g.Linear, x: Value, info: Info, minifloat: Minifloat | None, vectors: Array
) -> tuple[Array, Array]:
    """The codes of calibration vectors, and the mean of what rounding them does to the output."""
    own = form_of(node, info.shape)
    scale, offset, low, high = (own.spread(a) for a in (x.scale, x.offset, info.lo, info.hi))
    exact = (vectors.reshape(len(vectors), *scale.shape) - offset) / scale
    if minifloat:
        return minifloat.encode(exact), np.zeros(())
    if isinstance(x, CodebookValue):
        codes, numbers = x.codebook.encode(exact), x.codebook.round(exact)
    else:
        codes = numbers = np.clip(np.rint(exact), low, high)
    present = vectors.reshape(codes.shape) != 0  # padding is exact, whatever code it has
    lost = ((exact - numbers) * present).mean(axis=0) * scale
    drift = np.zeros(()) if node.transposed else drift_from_inputs(own.weight[:, 0], lost)
    return codes.astype(np.int32), drift


def _unit(units: Units, bias: Array, want: Grid | None, design: LayerDesign) -> Array:
    """The real worth of 1 in an entry, per output channel.

    It is the step that the next layer wants, over a power of two, so that a shift reaches that
    step. But this can waste up to one bit of an entry. Where narrow entries cannot spare that bit,
    they take their own best unit, and the next layer's step gives way instead.
    """
    largest_bias = np.abs(bias).max(axis=tuple(range(bias.ndim - 1)))
    finest = np.maximum(units.finest, 0 if design.entry.is_float else largest_bias / REACH)
    natural = np.maximum(finest, units.enough)
    step = want.step if want is not None and want.step.ndim <= 1 else natural.max() or np.ones(())
    if design.entry.is_float:
        base = step if want else np.ones(())
        ratio = (finest / base).max() or 1.0
        return np.asarray(np.full(finest.shape, base * np.exp2(np.ceil(np.log2(ratio)))))
    finest = np.maximum(finest, step / 2**24)
    enough = np.clip(units.enough, step / 2**24, step / 2 if want and want.final else np.inf)
    allowed = np.floor(np.log2(step / finest) + 1e-9)
    needed = np.ceil(np.log2(step / enough) - 1e-9)
    if want is None:  # one unit for all saves aligning them later
        needed = np.quantile(needed, 0.75, method="higher")
    unit = step / np.exp2(np.minimum(allowed, needed))
    if want is None or want.strict or want.uniform or design.entry.bits > 8:
        return np.asarray(unit)
    noise = units.noise * np.square(unit / np.maximum(natural, finest) / step)
    cannot_spare = (noise > _TOLERABLE_NOISE) & (unit > enough)
    return np.asarray(np.where(cannot_spare, np.maximum(finest, enough), unit))
