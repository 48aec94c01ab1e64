"""Puts calls of table programs in the place of regions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from tvm import relax

from tablenet_ir.relax.regions import Region, Survey


def with_bindings(function: Any, blocks: Sequence[Sequence[Any]], result: Any = None) -> Any:
    """The function with these bindings in its blocks, and perhaps another result."""
    old = function.body
    new = [type(block)(list(bindings)) for block, bindings in zip(old.blocks, blocks, strict=True)]
    body = relax.SeqExpr(new, old.body if result is None else result)
    returns = function.ret_ty if result is None else relax.TupleType([y.ty for y in result.fields])
    return relax.Function(function.params, body, returns, function.is_pure, function.attrs)


def with_calls(mod: Any, function: Any, survey: Survey, names: Mapping[Region, str]) -> Any:
    """`mod` holds the function of each region. The result still has to be normalized."""
    endings = {region.steps[-1]: region for region in names}
    blocks = []
    for block, steps in zip(function.body.blocks, survey.blocks, strict=True):
        local = relax.DataflowVar if isinstance(block, relax.DataflowBlock) else relax.Var
        bindings = []
        for step in steps:
            if step.reason:
                bindings += step.bindings
            elif region := endings.get(step):
                name = names[region]
                bindings += _call(region, mod.get_global_var(name), mod[name], local)
        blocks.append(bindings)
    return with_bindings(function, blocks)


def _call(region: Region, callee: Any, program: Any, local: Any) -> list[Any]:
    """Bindings for a region's outputs. Programs count samples on axis 0, in their own types."""

    def as_program(tensor: Any) -> Any:
        return relax.TensorType([region.samples, *list(tensor.shape.values)[1:]], tensor.dtype)

    pairs = zip(region.inputs, program.params, strict=True)
    call = relax.Call(callee, [_fitted(x, x.ty, as_program(p.ty)) for x, p in pairs])
    several = len(region.outputs) > 1
    types = [as_program(y) for y in (program.ret_ty.fields if several else [program.ret_ty])]
    result = local("tables", relax.TupleType(types) if several else types[0])
    bindings = [relax.VarBinding(result, call)]
    for index, (variable, given) in enumerate(zip(region.outputs, types, strict=True)):
        y = relax.TupleGetItem(result, index) if several else result
        bindings.append(relax.VarBinding(variable, _fitted(y, given, variable.ty)))
    return bindings


def _fitted(x: Any, given: Any, wanted: Any) -> Any:
    if str(given.shape) != str(wanted.shape):
        x = relax.op.reshape(x, wanted.shape)
    # TVM widens some integer results, such as an average pool's, only when it legalizes them.
    is_settled = str(given.dtype) == str(wanted.dtype) and str(given.dtype).startswith("float")
    return x if is_settled else relax.op.astype(x, str(wanted.dtype))
