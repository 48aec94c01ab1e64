"""The choose-partitions pass."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from tablenet_ir.design.layer import LayerDesign
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.sums import TableSum
from tablenet_ir.ir.tables import LinearTable
from tablenet_ir.passes.base import Observer, Pass, edited, edited_where_valid, layers, namer
from tablenet_ir.passes.candidates import candidates
from tablenet_ir.passes.repartition import Planes, planes_read, repartition
from tablenet_ir.passes.share_tables import ShareTables
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.targets import HOST, Target, find_target, recorded_target
from tablenet_ir.targets.chooser import choose, partitions, preference
from tablenet_ir.targets.cost.fpga import suited_to

# The cost models are good to about 15%, so a smaller predicted gain is no reason to round anew.
_WORTH_A_CHANGE = 0.85


@dataclass(frozen=True)
class ChoosePartitions(Pass):
    """Give each layer the chunk and planes that the target prefers.

    The target is by default the one that the program names, or else the host. `chunk` and `planes`
    pin a choice, and `table` limits the pass to one table. An entry type that becomes too narrow
    is widened. Entries are rounded once each, so a sum moves by at most half a unit per lookup,
    old and new, times that lookup's shift. Where the scaled weights are whole numbers, results
    stay the same bit for bit. A table with a codebook keeps its planes, and its entries are
    rounded unless the codebook's numbers are whole too.
    """

    name = "choose-partitions"
    target: str = ""
    chunk: int = 0
    planes: int = 0
    table: str = ""
    # Designs by table. If there are any, the pass applies them and decides nothing itself.
    designs: Mapping[str, LayerDesign] = field(default_factory=dict)
    leave: Collection[str] = ()  # tables that are not to change

    def apply(self, module: Module, observe: Observer | None = None) -> Module:
        module = ShareTables().apply(self._checked(module))  # a table per plane becomes one table
        designs = self.designs or self._changes(module)
        names, edits = namer(module), []
        for table, sums in _whole_layers(module):
            if table.name in designs:
                edits.append(repartition(module, names, table, sums, designs[table.name]))
        made = [edit for edit in edits if edit]
        pinned = self.chunk or self.planes or self.designs
        return edited(module, made) if pinned and made else edited_where_valid(module, made)

    def _changes(self, module: Module) -> dict[str, LayerDesign]:
        """The new design of each table that should have one."""
        target = find_target(self.target) if self.target else recorded_target(module) or HOST
        target = suited_to(target, _products(module))
        designs = {
            table.name: self._better(target, module, table, *sums[0])
            for table, sums in _whole_layers(module)
            if table.name not in self.leave and (not self.table or table.name == self._table_name)
        }
        return {name: design for name, design in designs.items() if design}

    @property
    def _table_name(self) -> str:
        return "@" + self.table.lstrip("@")

    def _checked(self, module: Module) -> Module:
        if min(self.chunk, self.planes) < 0:
            raise TableNetError("chunk and planes must be at least 1")
        if self.table and self._table_name not in module.scope.tables:
            raise TableNetError(f"there is no table {self._table_name}")
        return module

    def _better(
        self, target: Target, module: Module, table: LinearTable, total: TableSum, read: Planes
    ) -> LayerDesign | None:
        """The chooser's design for a layer, unless the one that it has is about as good."""
        old = table.partition
        head = old.format.head_bits if old.format else 0
        pinned_planes = old.planes if old.codebook else self.planes
        pairs = partitions(old.inputs, read.bits, head, self.chunk, pinned_planes)
        options = [replace(old, chunk=(chunk,), planes=planes) for chunk, planes in pairs]
        present = replace(old, planes=min(old.planes, read.bits))
        current, *found = candidates(module, table, total, [present, *options], read.signed)
        if self.chunk or self.planes:
            return choose(target, found).design
        best = choose(target, [current, *found])
        gain = preference(target, best.workload) / preference(target, current.workload)
        return best.design if gain < _WORTH_A_CHANGE else None


def _products(module: Module) -> int:
    """How many products of a weight and an input the layers stand for in one sample."""
    return sum(
        module.scope.values[total.name].size * table.partition.inputs
        for table, sums in layers(module)
        for total in sums
    )


def _whole_layers(module: Module) -> list[tuple[LinearTable, list[tuple[TableSum, Planes]]]]:
    """The tables whose sums all read whole numbers of the same planes, which any partition can."""
    found = []
    for table, sums in layers(module):
        known = [(total, read) for total in sums if (read := planes_read(table, total))]
        if len(known) == len(sums) and len({(read.bits, read.signed) for _, read in known}) == 1:
            found.append((table, known))
    return found
