"""Turns the `call_tir` that TVM's ONNX importer writes for SAME padding into `nn.pad`.

A function's name proves nothing about what it does. So the padding that its shapes suggest is
built again as the importer builds it, and the call is replaced only if the two functions are equal.
"""

from __future__ import annotations

from typing import Any

import tvm
import tvm_ffi
from tvm import relax, topi

from tablenet_ir.relax.rewriting import with_bindings


def with_named_pads(mod: Any, function: Any) -> Any:
    """The function with `nn.pad` in place of each such call. It still has to be normalized."""

    def named(binding: Any) -> Any:
        pad = _as_pad(mod, binding.value) if isinstance(binding, relax.VarBinding) else None
        return binding if pad is None else relax.VarBinding(binding.var, pad)

    blocks = [[named(binding) for binding in block.bindings] for block in function.body.blocks]
    return with_bindings(function, blocks)


def _as_pad(mod: Any, call: Any) -> Any:
    """The `nn.pad` that does what a call does, or None."""
    if not (isinstance(call, relax.Call) and call.op == tvm.ir.Op.get("relax.call_tir")):
        return None
    callee, operands = call.args[:2]
    if not (isinstance(operands, relax.Tuple) and len(operands.fields) == 1):
        return None
    x = operands.fields[0]
    growth = _growth(x.ty, call.ty)
    if growth is None:
        return None
    less, more = [n // 2 for n in growth], [n - n // 2 for n in growth]
    for before, after in ((less, more), (more, less)):
        if tvm_ffi.structural_equal(mod[callee], _pad_function(x.ty, before, after)):
            widths = [n for pair in zip(before, after, strict=True) for n in pair]
            return relax.op.nn.pad(x, widths)
    return None


def _growth(given: Any, result: Any) -> list[int] | None:
    """By how much each axis of a tensor grows, if none shrinks and all amounts are known."""
    for tensor in (given, result):
        if not (isinstance(tensor, relax.TensorType) and isinstance(tensor.shape, relax.ShapeExpr)):
            return None
    if given.ndim != result.ndim:
        return None
    growth = []
    for old, new in zip(given.shape.values, result.shape.values, strict=True):
        if isinstance(old, tvm.tirx.IntImm) and isinstance(new, tvm.tirx.IntImm):
            growth.append(int(new) - int(old))
        else:
            growth.append(0 if old.same_as(new) else -1)
    return growth if growth and min(growth) >= 0 else None


def _pad_function(given: Any, before: list[int], after: list[int]) -> Any:
    """The TIR function that the importer makes to pad a tensor of this type with zeros."""
    builder, x = relax.BlockBuilder(), relax.Var("x", given)
    with builder.function("padded", [x]):
        call = builder.call_te(topi.nn.pad, x, before, after, 0.0)
        builder.emit_func_output(call)
    return builder.get()[call.args[0].name_hint]
