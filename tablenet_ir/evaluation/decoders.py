"""Finds what a program's codebooks make of the fine codes that their encoders read."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tablenet_ir.ir import ops
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.moves import path_to
from tablenet_ir.ir.tables import MapTable
from tablenet_ir.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Decoder:
    """`encoder` turns the value `fine` into the value `codes`, which is read with `codebook`."""

    fine: str
    codes: str
    encoder: MapTable
    codebook: Array

    def numbers(self, fine: Array) -> Array:
        """What the layer takes these fine codes for."""
        codes = self.encoder.data[0].take(fine - self.encoder.first, mode="clip")
        return np.asarray(self.codebook.take(codes, mode="wrap"))


def find_decoders(module: Module) -> list[Decoder]:
    """One for each encoder whose codes a table with a codebook reads whole."""
    scope, found = module.scope, dict[str, Decoder]()

    for index in (op for op in module.ops if isinstance(op, ops.Index) and op.plane == 0):
        codebook, op = scope.sum_table(index.table).partition.codebook, path_to(scope, index.x)[0]
        if codebook and isinstance(op, ops.Map) and scope.values[op.name].max < len(codebook):
            encoder = scope.map_table(op.table)
            if len(encoder.data) == 1:
                fine = path_to(scope, op.x)[0].name
                found[op.name] = Decoder(fine, op.name, encoder, np.array(codebook))
    return list(found.values())
