"""Gives the input of one layer another number of bits.

A layer's input is made by a *coder*, which is a shift and a clamp, a `quantize` or a codebook's
encoder, and is then only moved, as by a window. The layer gets a new copy of both parts, so that
other readers of the old ones stay as they are.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tablenet_ir.editing.rewrite import Rewrite, half_step
from tablenet_ir.ir import ops, recipes
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.moves import Move, path_to
from tablenet_ir.ir.schema import Statement
from tablenet_ir.ir.sums import TableSum
from tablenet_ir.ir.tables import LinearTable
from tablenet_ir.ir.types import Scalar
from tablenet_ir.quantize.codebooks import resized_codebook
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError

_MOST_CODEBOOK_BITS = 8


@dataclass(frozen=True, eq=False)
class Recoding:
    """One step of the new input is worth `step` old ones. `codebook` replaces the table's."""

    step: float = 1.0
    codebook: Array | None = None


def recoded(
    module: Module, table: LinearTable, sums: list[TableSum], bits: int
) -> tuple[Module, Recoding]:
    """The module in which the sums read inputs of `bits`. Their table has yet to follow."""
    if table.partition.format:
        raise TableNetError(
            f"{table.name} reads floats of the format {table.partition.format}, which have no "
            "bits to set; compile the model again with --calib and --bits"
        )
    rewrite = Rewrite(module)
    found = [_recode(rewrite, table, total, bits, is_alone=len(sums) == 1) for total in sums]
    if len({recoding.step for recoding in found}) > 1:
        raise TableNetError(
            f"{table.name} reads values of different bits; compile the model again to change them"
        )
    return rewrite.finished(), found[0]


def _recode(
    rewrite: Rewrite, table: LinearTable, total: TableSum, bits: int, is_alone: bool
) -> Recoding:
    scope = rewrite.scope
    coder, moves = path_to(scope, total.x)
    gathers = (scope.statements[name] for name in total.members)
    indices = [scope.statements[op.index] for op in gathers if isinstance(op, ops.Gather)]
    old, uses = scope.values[total.x].scalar, rewrite.module.use_counts
    if any(uses[index.name] > 1 for index in indices):
        raise TableNetError(f"{table.name} shares its indices with another table")
    new = Scalar(old.kind, bits)
    if table.partition.codebook:
        statements, recoding = _new_encoder(rewrite, table, coder, moves, bits)
    elif new.max < 1:
        raise TableNetError(f"the input of {table.name} has a sign, so it needs at least 2 bits")
    else:
        readers = sum(uses[op.name] for op in (coder, *moves))
        is_private = is_alone and readers == len(moves) + len(indices)
        statements, recoding = _new_grid(rewrite, table, coder, old, new, is_private)
    for move in moves:
        statements.append(_moved(rewrite, move, statements[-1].name, recoding.step, new))
    for index in indices:
        assert isinstance(index, ops.Index)
        rewrite.edit.put(replace(index, x=statements[-1].name))
    first = next(op.name for op in rewrite.module.ops if op in indices)
    rewrite.edit.replaced[first][:0] = statements
    return recoding


def _moved(rewrite: Rewrite, move: Move, x: str, step: float, codes: Scalar) -> ops.Op:
    """A copy of `move` that reads `x`, and pads with the nearest of the new codes."""
    move = replace(move, name=rewrite.names.fresh(move.name), x=x)
    if not isinstance(move, ops.Window | ops.Pad):
        return move
    return replace(move, fill=_coarser(rewrite, move.fill, step, codes))


def _coarser(
    rewrite: Rewrite, numbers: str | int | float, step: float, codes: Scalar
) -> str | int | float:
    """The new codes that are nearest to some old ones."""
    nearest = np.clip(np.rint(rewrite.scope.array(numbers) / step), codes.min, codes.max)
    return rewrite.numbers(str(numbers), nearest.astype(np.int64))


def _new_grid(
    rewrite: Rewrite,
    table: LinearTable,
    coder: Statement,
    old: Scalar,
    new: Scalar,
    is_private: bool,
) -> tuple[list[Statement], Recoding]:
    scope, dropped = rewrite.scope, old.bits - new.bits
    step = 2.0**dropped
    keeps_zero = isinstance(coder, ops.Quantize) and not (scope.array(coder.zero) % step).any()
    if isinstance(coder, ops.Quantize) and is_private and keeps_zero:
        if coder.zero == coder.min == 0 and coder.max == old.max:
            step = old.max / new.max  # the largest input, such as a white pixel, stays exact
        scale = rewrite.numbers(str(coder.scale), _times(rewrite, coder.scale, 1 / step))
        zero = _coarser(rewrite, coder.zero, step, Scalar("i", 32))
        quantize = _with_new_codes(rewrite, replace(coder, scale=scale, zero=zero), step, new)
        return [quantize], Recoding(step)

    if not isinstance(coder, ops.Clamp):
        info = scope.values[coder.name]
        coder = ops.Clamp(f"%{table.name[1:]}.q", coder.name, min=info.min, max=info.max)
    shift = scope.statements[coder.x]
    wide, right = (shift.x, shift.amount) if isinstance(shift, ops.Shr) else (coder.x, 0)
    before = scope.array(right).astype(np.int64)
    if dropped < 0 and not before.any():
        raise TableNetError(
            f"the input of {table.name} has no more than its {old.bits} bits to give; compile the "
            "model again to raise them"
        )
    stem = coder.name[1:].removesuffix(".q")
    rounding = rewrite.numbers(f"@{stem}.half", half_step(before + dropped) - half_step(before))
    statements: list[Statement] = [ops.Add(rewrite.names.fresh(f"%{stem}.round"), wide, rounding)]
    statements += rewrite.shifts(statements[-1].name, before + dropped, stem)
    statements.append(_with_new_codes(rewrite, replace(coder, x=statements[-1].name), step, new))
    return statements, Recoding(step)


def _with_new_codes(
    rewrite: Rewrite, coder: ops.Clamp | ops.Quantize, step: float, codes: Scalar
) -> ops.Op:
    low, high = (_coarser(rewrite, bound, step, codes) for bound in (coder.min, coder.max))
    note = coder.step
    if coder.source:
        note = rewrite.numbers(str(coder.step), _times(rewrite, coder.step, step))
    return replace(coder, name=rewrite.names.fresh(coder.name), min=low, max=high, step=note)


def _times(rewrite: Rewrite, numbers: str | int | float, factor: float) -> Array:
    return np.asarray(rewrite.scope.array(numbers).astype(np.float64) * factor, np.float32)


def _new_encoder(
    rewrite: Rewrite, table: LinearTable, coder: Statement, moves: list[Move], bits: int
) -> tuple[list[Statement], Recoding]:
    scope = rewrite.scope
    fills = (scope.array(m.fill).any() for m in moves if isinstance(m, ops.Window | ops.Pad))
    numbers = np.array(table.partition.codebook)
    is_pooled = any(isinstance(move, ops.PoolMax) for move in moves)
    if not isinstance(coder, ops.Map) or any(fills) or (is_pooled and numbers.min() < 0):
        raise TableNetError(f"the codes that {table.name} reads do not come from an encoder")
    encoder = scope.map_table(coder.table)
    places = np.arange(encoder.data.shape[1]) + encoder.first
    meant = numbers.take(encoder.data, mode="wrap")
    if (np.abs(meant - places) > np.abs(places[:, None] - numbers).min(axis=1) + 1).any():
        raise TableNetError(f"{encoder.name} does not pick the nearest number of the codebook")
    if bits > _MOST_CODEBOOK_BITS:
        raise TableNetError(f"a codebook takes at most {_MOST_CODEBOOK_BITS} bits, not {bits}")
    codebook = resized_codebook(numbers, places, bits)
    codes = rewrite.edit.const(rewrite.names, f"{encoder.name}.codes", codebook.encoder)
    recipe = recipes.Values(rewrite.names.fresh(encoder.name), None, codes, first=encoder.first)
    lookup = replace(coder, name=rewrite.names.fresh(coder.name), table=recipe.name)
    return [recipe, lookup], Recoding(codebook=codebook.numbers)
