"""The ops that only pick or move codes, and the way back through them."""

from __future__ import annotations

from tablenet_ir.ir import ops
from tablenet_ir.ir.schema import Statement
from tablenet_ir.ir.scope import Scope

# A change of coding that keeps the order of codes does the same before these ops and after them.
Move = ops.Reshape | ops.Transpose | ops.Slice | ops.Take | ops.Pad | ops.Window | ops.PoolMax


def path_to(scope: Scope, name: str) -> tuple[Statement, list[Move]]:
    """The statement that makes the codes of a value, and the moves from there to the value."""
    moves: list[Move] = []
    while isinstance(statement := scope.statements[name], Move):
        moves.insert(0, statement)
        name = statement.x
    return statement, moves
