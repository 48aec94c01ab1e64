"""Changes one layer of a finished program, and everything that has to change with it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral

from tablenet_ir.editing.audit import disagreement_texts
from tablenet_ir.editing.rebuilding import Changes, rebuilt
from tablenet_ir.editing.recoding import recoded
from tablenet_ir.ir.coverage import misreadings
from tablenet_ir.ir.errors import ProgramError
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.notes import with_notes_kept
from tablenet_ir.ir.sums import TableSum
from tablenet_ir.ir.tables import NAMED_ENTRIES, LinearTable
from tablenet_ir.ir.types import Scalar
from tablenet_ir.passes.base import Observer, layers
from tablenet_ir.passes.fold_biases import FoldBiases
from tablenet_ir.passes.narrow_entries import NarrowEntries
from tablenet_ir.support.errors import TableNetError, suggest

_MOST_BITS = 16


def edit_layer(
    module: Module,
    layer: str,
    bits: int | None = None,
    planes: int | None = None,
    chunk: int | Sequence[int] | None = None,
    entry: str | None = None,
    observe: Observer | None = None,
) -> Module:
    """The module in which the table `layer` has these settings, and computes the same product.

    With `observe`, narrow entries are rounded so that their errors on the samples cancel.
    """
    chunks = None if chunk is None else tuple(chunk) if isinstance(chunk, Sequence) else (chunk,)
    if (bits, planes, chunks, entry) == (None,) * 4:
        raise TableNetError("nothing to change; give --bits, --planes, --chunk or --entry")
    for name, numbers in (("bits", [bits]), ("planes", [planes]), ("chunk", chunks or ())):
        if not all(n is None or (isinstance(n, Integral) and n >= 1) for n in numbers):
            raise TableNetError(f"{name} must be a whole number of at least 1")
    if bits and bits > _MOST_BITS:
        raise TableNetError(f"bits must be from 1 to {_MOST_BITS}, not {bits}")
    table, sums = _find_layer(module, layer)
    _refuse_hand_edits(module, table, sums)
    changes = Changes(chunks, planes, None if entry is None else _entry_for(table, entry))
    try:
        result = module
        if bits:
            result, recoding = recoded(module, table, sums, bits)
            changes, sums = replace(changes, recoding=recoding), _find_layer(result, table.name)[1]
        result = FoldBiases().apply(rebuilt(result, table, sums, changes))
        if observe and changes.entry:
            result = NarrowEntries(entries={table.name: changes.entry}).apply(result, observe)
            result = FoldBiases().apply(result)
        _ = result.scope
    except ProgramError as error:
        reason = error.diagnostics[0].message
        raise TableNetError(f"{table.name} cannot be changed in this way: {reason}") from None
    return with_notes_kept(module, result)


def _find_layer(module: Module, layer: str) -> tuple[LinearTable, list[TableSum]]:
    name = layer if layer.startswith("@") else f"@{layer}"
    found = {table.name: (table, sums) for table, sums in layers(module)}
    if name in found:
        return found[name]
    if name in module.scope.tables:
        raise TableNetError(
            f"{name} is no layer: only a `linear` table that its sums have to themselves is one"
        )
    raise TableNetError(
        f"there is no layer {name}{suggest(name, found) or '; `tablenet inspect` lists them'}"
    )


def _refuse_hand_edits(module: Module, table: LinearTable, sums: list[TableSum]) -> None:
    """Lookups can be written anew from their input, but a scale that was lost cannot."""
    if texts := disagreement_texts(module):
        raise TableNetError(texts[0].partition(" Then this ")[0])
    is_misread = any(misreading.table.name == table.name for misreading in misreadings(module))
    if is_misread and table.symmetric:
        raise TableNetError(
            f"the start value of {table.name} was made for other planes; undo that edit first"
        )
    for total in sums:
        lowest = min(total.terms, key=lambda term: term.plane)
        if lowest.sign < 0 and len(total.terms) > 1:
            raise TableNetError(f"{total.name} subtracts its lowest plane, so it is no layer's sum")


def _entry_for(table: LinearTable, text: str) -> Scalar:
    allowed = {str(entry): entry for entry in NAMED_ENTRIES if entry.is_float == table.is_float}
    if text not in allowed:
        kind = "floats" if table.is_float else "integers"
        raise TableNetError(
            f"{table.name} holds {kind}, so its entry must be one of {', '.join(allowed)}, "
            f"not {text!r}"
        )
    return allowed[text]
