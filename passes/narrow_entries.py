"""The narrow-entries pass."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from tablenet_ir.ir.module import Module
from tablenet_ir.ir.tables import NAMED_ENTRIES
from tablenet_ir.ir.types import Scalar
from tablenet_ir.passes.base import Edit, Observer, Pass, add_constant, edited, layers, namer
from tablenet_ir.quantize.rounding import NARROW_BITS, best_rounding, shrunk
from tablenet_ir.support.errors import TableNetError


@dataclass(frozen=True)
class NarrowEntries(Pass):
    """Fit tables to a narrow entry type, with rounding that compensates for its own errors.

    Weights whose entries would overflow `entry` are shrunk. With samples, two more things happen to
    tables of up to 8 bits. Weights are rounded one input at a time, each error being passed on to
    the correlated inputs that are left (as in GPTQ), if that does better on samples that it did not
    see. And the mean error that remains goes into the bias. Results change: the error is measured,
    not bounded.
    """

    name = "narrow-entries"
    entry: str = ""  # by default each table keeps its type
    entries: Mapping[str, Scalar] = field(default_factory=dict)  # decisions already taken
    unwritten: Collection[str] = ()  # tables that fit their type, but are to stay `int`
    delicate: Collection[str] = ()  # tables that are rounded with samples, however wide they are

    def apply(self, module: Module, observe: Observer | None = None) -> Module:
        if self.entry not in ("", *(str(entry) for entry in NAMED_ENTRIES if not entry.is_float)):
            raise TableNetError(f"entry must be i2 to i8, i16 or i32, not {self.entry!r}")
        work = [
            (table, sums, Scalar.parse(self.entry) if self.entry else self.entries.get(table.name))
            for table, sums in layers(module)
            if not (table.is_float or table.symmetric or table.recipe.bias)
            and (not self.entries or table.name in self.entries)
        ]
        watched = [
            sums[0].x
            for table, sums, entry in work
            if (entry or table.entry).bits <= NARROW_BITS or table.name in self.delicate
            if not table.partition.format
        ]
        seen = observe(module, watched) if observe and watched else {}
        names, edits = namer(module), []
        for table, sums, entry in work:
            edits.append(edit := Edit())
            recipe, fit = (
                replace(table.recipe, entry=entry or table.recipe.entry),
                entry or table.entry,
            )
            exact = table.scaled_weights()
            weights = shrunk(exact, table.partition, fit)
            if sums[0].x in seen:
                x = seen[sums[0].x].astype(np.int64)
                weights, drift = best_rounding(table, sums[0].terms, x, weights, fit)
                for total in sums:
                    if total.terms == sums[0].terms:
                        add_constant(edit, module, names, total, -np.rint(drift).astype(int))
            if weights is not exact:
                data = weights.astype(np.float32 if (weights % 1).any() else np.int32)
                held = edit.const(names, table.recipe.weights, data)
                recipe = replace(recipe, weights=held, scale=1.0)
            edit.put(replace(recipe, entry=None) if table.name in self.unwritten else recipe)
        return edited(module, edits)
