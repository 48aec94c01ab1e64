"""Which programs the hardware takes, as a list of sums and other ops. The rest are refused."""

from __future__ import annotations

from tablenet_ir.ir import ops
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.sums import TableSum, find_sums
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.sizes import format_size

_TAKEN = (
    *(ops.Add, ops.Sub, ops.Min, ops.Max, ops.Shl, ops.Shr, ops.Clamp, ops.Map),
    *(ops.ReduceSum, ops.ReduceMax, ops.ArgMax, ops.PoolMax, ops.PoolSum, ops.OverlapAdd),
    *(ops.Reshape, ops.Transpose, ops.Slice, ops.Take, ops.Concat, ops.Pad, ops.Window),
    ops.Broadcast,
)
_NAMES_SHOWN = 4  # for each kind of op
MOST_TABLE_BYTES = 64 * 2**20  # more than any FPGA holds


class UnsupportedError(TableNetError):
    """The program has ops for which there is no hardware."""


def operations(module: Module) -> list[TableSum | ops.Op]:
    """What lies between the two streams of a pruned module, in order."""
    scope, sums = module.scope, find_sums(module)
    needed = {output.name for output in module.outputs}
    found: list[TableSum | ops.Op] = []
    refused: dict[str, list[str]] = {}
    for op in reversed(module.ops):
        if op.name not in needed:
            continue
        total = sums.get(op.name)
        needed.update([total.x] if total else op.uses)
        if isinstance(op, ops.Quantize | ops.Dequantize):
            continue
        if kind := _refused_sum(module, total) if total else _refused_op(module, op):
            refused.setdefault(kind, []).insert(0, op.name)
        found.append(total or op)
    for port in module.outputs:
        if port.state:
            refused.setdefault("state", []).append(repr(port.state))
        last = scope.statements[port.name]
        name = last.x if isinstance(last, ops.Dequantize) else port.name
        if scope.values[name].is_float and not isinstance(scope.statements[name], ops.Op):
            refused.setdefault("return of floats", []).append(name)
    if refused:
        raise UnsupportedError(_refusal(refused))
    size = sum(scope.sum_table(s.tables[0]).table_bytes for s in found if isinstance(s, TableSum))
    if size > MOST_TABLE_BYTES:
        raise TableNetError(
            f"the tables take {format_size(size)}, and the Verilog backend takes at most "
            f"{format_size(MOST_TABLE_BYTES)}; compile with an FPGA as --target"
        )
    return found[::-1]


def _refused_sum(module: Module, total: TableSum) -> str:
    table = module.scope.sum_table(total.tables[0])
    if table.is_float:
        return "lut.gather of floats"
    return "lut.index of minifloats" if table.partition.format else ""


def _refused_op(module: Module, op: ops.Op) -> str:
    if isinstance(op, ops.Index | ops.Gather):
        return f"{op.mnemonic} outside a layer"
    if not isinstance(op, _TAKEN):
        return op.mnemonic
    values = module.scope.values
    has_floats = any(values[name].is_float for name in (op.name, *op.uses) if name in values)
    return f"{op.mnemonic} of floats" if has_floats else ""


def _refusal(refused: dict[str, list[str]]) -> str:
    kinds = []
    for kind, names in sorted(refused.items()):
        more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
        kinds.append(f"{kind} ({', '.join(names[:_NAMES_SHOWN])}{more})")
    message = f"the Verilog backend has no hardware for {'; '.join(kinds)}"
    if any(kind.endswith("floats") for kind in refused):
        message += (
            ". It computes only with integers; compile with --calib X and an FPGA as --target"
        )
    if "state" in refused:
        message += ". Without --state, a state travels in the frames like any other input"
    return message
