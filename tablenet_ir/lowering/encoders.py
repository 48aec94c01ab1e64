"""Turns a layer's input from fine codes into the codes of a codebook."""

from __future__ import annotations

from dataclasses import dataclass

from tablenet_ir.frontend import graph as g
from tablenet_ir.ir import ops, recipes
from tablenet_ir.lowering import movement
from tablenet_ir.lowering.emitter import Emitter
from tablenet_ir.lowering.values import Value
from tablenet_ir.quantize.calibration import Stats
from tablenet_ir.quantize.codebooks import Codebook, fit_codebook


@dataclass(frozen=True, eq=False, kw_only=True)
class CodebookValue(Value):
    """The IR value stands for `scale * codebook.numbers[name]`. Only a layer can read it."""

    codebook: Codebook


def can_encode(fine: Value) -> bool:
    """Whether fine code 0 is real zero, with a step that varies by channel at most."""
    return fine.scale.ndim <= 1 and not fine.offset.any()


def encode(emit: Emitter, fine: Value, stats: Stats, bits: int) -> CodebookValue:
    """Fit a codebook to the steps that the fine codes really got, and add its encoder."""
    info = emit.info(fine)
    codebook = fit_codebook(stats, fine.scale, info.min, info.max, bits)
    held = emit.const("encoder.codes", codebook.encoder)
    table = emit.table(recipes.Values, "encoder", None, held, first=codebook.first)
    return CodebookValue(emit.op(ops.Map, "code", table, fine.name), fine.scale, codebook=codebook)


def keeps_codes(node: g.Node) -> bool:
    """Whether a carrier only moves elements or adds zeros, and so can move a codebook's codes."""
    return not isinstance(node, g.Affine) and not (isinstance(node, g.Pad) and node.value)


def carry(emit: Emitter, node: g.Node, x: CodebookValue) -> CodebookValue:
    """A carrier that keeps codes, on a codebook's."""
    moved = movement.carry(emit, node, Value(x.name, x.scale))
    return CodebookValue(moved.name, moved.scale, codebook=x.codebook)
