"""The halve-tables pass."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from tablenet_ir.design.layer import LayerDesign
from tablenet_ir.design.placement import Placement
from tablenet_ir.design.workload import Hints, workload_of
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.sums import TableSum
from tablenet_ir.ir.tables import LinearTable
from tablenet_ir.passes.base import (
    Edit,
    Observer,
    Pass,
    add_constant,
    edited_where_valid,
    layers,
    namer,
)
from tablenet_ir.targets import Target, find_target, recorded_target


@dataclass(frozen=True)
class HalveTables(Pass):
    """Store half of a table by sign symmetry, where that costs the target little.

    Digits count from their midpoint, so row `~i` is minus row `i`, and a constant makes up for the
    midpoints. No row is zero any more, so this suits dense inputs. A table is halved if it gets
    smaller and its cost grows by at most the share `slack`. Entries are rounded anew, so a sum
    moves by at most one unit per lookup times that lookup's shift, and half a unit more.
    """

    name = "halve-tables"
    target: str = ""
    slack: float = 0.25
    tables: Collection[str] | None = None  # decisions already taken

    def apply(self, module: Module, observe: Observer | None = None) -> Module:
        names, edits = namer(module), []
        for table, sums in layers(module):
            partition = table.partition
            if (
                table.is_float
                or table.symmetric
                or table.recipe.bias
                or partition.format
                or partition.signed
                or partition.codebook
            ):
                continue
            if self._pays(module, table, sums[0]):
                edits.append(edit := Edit())
                edit.put(replace(table.recipe, symmetric=True))
                centre = table.product_of_midpoints()
                for total in sums:
                    counted = sum(term.weight for term in total.terms)
                    add_constant(edit, module, names, total, np.rint(centre * counted).astype(int))
        return edited_where_valid(module, edits)

    def _target(self, module: Module) -> Target:
        """The host keeps both halves, so a program that names no chip is costed for a plain one."""
        if self.target:
            return find_target(self.target)
        recorded = recorded_target(module)
        return recorded if recorded and recorded.is_chip else find_target("rv32i")

    def _pays(self, module: Module, table: LinearTable, total: TableSum) -> bool:
        if self.tables is not None:
            return table.name in self.tables
        design, placement = (
            LayerDesign.of_table(table, total.terms),
            Placement.of_sum(module, total),
        )
        inputs = Hints.of(module.scope, table, total.terms)
        whole, half = (
            workload_of(replace(design, symmetric=halved), placement, inputs, table.extremes.peak)
            for halved in (False, True)
        )
        target = self._target(module)
        smaller = target.costs.stored_bytes(half) < target.costs.stored_bytes(whole)
        return smaller and target.costs.cost(half) <= (1 + self.slack) * target.costs.cost(whole)
