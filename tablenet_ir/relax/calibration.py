"""Runs a Relax function on sample data, to see what reaches each region."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import tvm
from tvm import relax

from tablenet_ir.backends.tvm import find_target
from tablenet_ir.ir.samples import Samples
from tablenet_ir.relax.rewriting import with_bindings
from tablenet_ir.relax.writer import known_shape
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.progress import track


def observe(mod: Any, name: str, samples: Samples, wanted: Sequence[Any]) -> dict[Any, Array]:
    """The values of the `wanted` variables in every call, joined along their first axis."""
    function = mod[name]
    arrays = _in_order(function.params, samples)
    calls = [_calls(*pair) for pair in zip(function.params, arrays, strict=True)]
    if len({len(part) for part in calls}) > 1:
        raise TableNetError("every input needs the same number of samples in the calibration data")
    found = dict(zip(function.params, calls, strict=True))
    if inner := [variable for variable in dict.fromkeys(wanted) if variable not in found]:
        probe = _probe(mod, name, inner)
        results = []
        for index in track(range(len(calls[0])), "Calibrating"):
            arguments = (tvm.runtime.tensor(np.array(part[index], order="C")) for part in calls)
            results.append([y.numpy() for y in probe(*arguments)])
        found |= dict(zip(inner, map(np.stack, zip(*results, strict=True)), strict=True))
    return {x: found[x].reshape(-1, *found[x].shape[2:]) for x in wanted}


def _in_order(parameters: Sequence[Any], samples: Samples) -> Sequence[Any]:
    names = [parameter.name for parameter in parameters]
    arrays: list[Any]
    if isinstance(samples, Mapping):
        arrays = [samples[name] for name in names if name in samples]
    else:
        arrays = list(samples) if isinstance(samples, list | tuple) else [samples]
    if len(arrays) != len(names):
        raise TableNetError(
            f"the calibration data must hold one array for each of {', '.join(names)}, by name "
            "or in order; bind weights first, with relax.transform.BindParams"
        )
    return arrays


def _calls(parameter: Any, given: Any) -> Array:
    """The data for a parameter as `[calls, *its shape]`, with a symbolic batch at 1."""
    what, x, shape = (
        f"the calibration data for {parameter.name}",
        np.asarray(given),
        known_shape(parameter),
    )
    if shape is None:
        raise TableNetError(f"parameter {parameter.name} is not a tensor of known shape")
    if x.dtype.kind not in "biuf":
        raise TableNetError(f"{what} must be an array of real numbers, not {x.dtype}")
    rows = shape[0] if shape and isinstance(shape[0], int) else 1
    sizes = zip(shape[1:], x.shape[1:], strict=False)
    fits = x.ndim == max(len(shape), 1) and all(n == m for n, m in sizes if isinstance(n, int))
    if not fits or not 0 < rows <= len(x):
        raise TableNetError(f"{what} has shape {list(x.shape)}, but it takes {shape}")
    x = x[: len(x) - len(x) % rows].astype(str(parameter.ty.dtype), copy=False)
    return x.reshape(-1, rows, *x.shape[1:]) if shape else x


def _probe(mod: Any, name: str, variables: Sequence[Any]) -> Any:
    """The function, compiled for this machine to return these variables instead."""
    function = mod[name]
    copies = {variable: relax.Var("seen", variable.ty) for variable in variables}
    blocks = [
        [
            *block.bindings,
            *(relax.VarBinding(copies[b.var], b.var) for b in block.bindings if b.var in copies),
        ]
        for block in function.body.blocks
    ]
    probe = mod.clone()
    probe[name] = with_bindings(function, blocks, relax.Tuple(list(copies.values()))).with_attr(
        "global_symbol", name
    )
    try:
        probe = relax.transform.DeadCodeElimination([name])(relax.transform.Normalize()(probe))
        return relax.VirtualMachine(tvm.compile(probe, find_target("host")), tvm.cpu())[name]
    except Exception as error:  # TVM raises many unrelated kinds
        reason = str(error).strip().splitlines()[-1]
        raise TableNetError(f"TVM cannot build {name} to calibrate it: {reason}") from None
