"""Single layers shaped like compiled ones, with the workload that a cost model would see."""

import math

import numpy as np

from tablenet_ir.design.layer import LayerDesign
from tablenet_ir.design.placement import Placement
from tablenet_ir.design.workload import workload_of
from tablenet_ir.ir import ops, recipes
from tablenet_ir.ir.builder import Builder
from tablenet_ir.ir.ports import Input, Output
from tablenet_ir.ir.sums import emit_sum, find_sums, plane_terms
from tablenet_ir.ir.types import Scalar


def layer(
    shape, outputs, *, bits, planes, entry, peak=0, chunk=1, kernel=(), stride=(), groups=1,
    form="sliding", symmetric=False, zeros=0.5, weights=None, requantize=True, pool=(),
    spread=False,
):  # fmt: skip
    """A layer, samples for it, and its workload.

    `peak` is each output's largest entry. With `spread` it varies, as it does in compiled layers.
    """
    rng, builder, entry = np.random.default_rng(0), Builder(), Scalar.parse(entry)
    form, taps = form if kernel else "dense", math.prod(kernel)
    geometry = {"kernel": kernel, "stride": stride, "groups": groups}
    geometry["pad"] = tuple(k // 2 for k in kernel) * 2
    x = builder.add(Input("%x", Scalar("u", bits), shape))
    if form == "sliding":
        x = builder.add(ops.Window("%window", x, **geometry))
    inputs = builder.scope.values[x].shape[-1] // groups
    rows = outputs * (taps if form == "overlap" else 1)
    if weights is None:
        weights = rng.normal(size=(rows, inputs))
    weights = builder.const("@w", np.broadcast_to(weights, (rows, inputs)).astype(np.float32))
    partition = {"chunk": (chunk,), "planes": planes, "groups": groups, "symmetric": symmetric}
    probe = builder.add(recipes.Linear("@probe", Scalar("f", 32), weights, **partition))
    low, high = builder.scope.tables[probe].chunk_bounds()
    peak = peak or entry.max
    peaks = peak * (2 ** rng.uniform(-0.5, 0.5, rows) if spread else 1)
    scale = builder.const(
        "@scale", np.minimum(peaks, entry.max) / np.maximum(-low, high).max(axis=1)
    )
    table = builder.add(recipes.Linear("@t", entry, weights, scale=scale, **partition))
    terms = plane_terms(table, bits, planes)
    y = emit_sum(builder, "%l", x, terms)
    if form == "overlap":
        y = builder.add(ops.OverlapAdd("%blocks", y, **geometry))
    if requantize:
        y = builder.add(ops.Add("%biased", y, builder.const("@b", rng.integers(-99, 99, outputs))))
        shift = rng.integers(0, 2, outputs) + max(peak.bit_length() - planes, 1)
        y = builder.add(ops.Shr("%scaled", y, builder.const("@shift", shift)))
        y = builder.add(ops.Clamp("%y", y, min=0, max=2**bits - 1))
    if pool:
        y = builder.add(ops.PoolMax("%pooled", y, kernel=pool, stride=pool))
    result = builder.scope.values[y]
    module = builder.finish([Output(y, result.scalar, result.shape)])

    samples = rng.integers(1, 2**bits, (4, *shape)) * (rng.random((4, *shape)) >= zeros)
    vectors = module.scope.statements[x].geometry.window(samples, groups) if x != "%x" else samples
    design = LayerDesign.of_table(module.scope.tables[table], terms)
    (total,) = find_sums(module).values()
    usage = design.usage(vectors.reshape(-1, groups, inputs), signed=False)
    work = workload_of(design, Placement.of_sum(module, total), usage, peak)
    return module, samples.astype(module.inputs[0].scalar.dtype), work
