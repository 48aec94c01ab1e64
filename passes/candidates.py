"""The designs that a layer in the IR could be given, each with its workload and its noise."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from tablenet_ir.design.candidate import Candidate
from tablenet_ir.design.layer import LayerDesign
from tablenet_ir.design.placement import Placement
from tablenet_ir.design.workload import Hints, workload_of
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.partition import Partition
from tablenet_ir.ir.sums import TableSum
from tablenet_ir.ir.tables import ENTRIES, LinearTable
from tablenet_ir.ir.types import Scalar
from tablenet_ir.quantize.units import Weights
from tablenet_ir.quantize.usage import guessed_codes
from tablenet_ir.support.arrays import thinned

_WEIGHTS_LOOKED_AT = 2**15
_FEWEST_OUTPUTS = 8


def candidates(
    module: Module,
    table: LinearTable,
    total: TableSum,
    partitions: Iterable[Partition],
    signed: bool,
) -> Iterator[Candidate]:
    """The table under each partition, on an input that is two's complement if `signed`.

    Unlike the search, a pass keeps the table's scale, so longer chunks may need wider entries.
    """
    design, placement = LayerDesign.of_table(table, total.terms), Placement.of_sum(module, total)
    design = replace(design, widths=table.partition.widths or ())
    codes = guessed_codes(design.coding, 1, table.partition.inputs, table.recipe.zeros)
    scaled = table.scaled_weights()
    has_fractions = (scaled % 1).any() or any(n % 1 for n in table.partition.codebook or ())
    is_exact = table.is_float or not (design.partition.format or has_fractions)
    some = thinned(scaled, max(_WEIGHTS_LOOKED_AT // scaled.shape[1], _FEWEST_OUTPUTS))
    # The output with the largest weight is likely to decide the entry type, so it is kept too.
    largest = scaled[np.abs(scaled).max(axis=1).argmax()]
    weights = Weights(np.vstack([some, largest]).astype(np.float32)[None, None])
    for partition in partitions:
        usage = replace(design, partition=partition).usage(codes, signed)
        peaks = weights.peaks(usage.partition).max(axis=1)
        trial = replace(design, partition=partition, entry=_entry(table, float(peaks.max())))
        input_noise = float(weights.energy.sum()) * usage.input_noise
        entry_noise = 0.0 if is_exact else len(peaks) * usage.lookup_noise
        hints = Hints.of(module.scope, table, usage.terms)
        yield Candidate(workload_of(trial, placement, hints, peaks), input_noise, entry_noise)


def _entry(table: LinearTable, peak: float) -> Scalar:
    """The table's declared type if it holds entries up to `peak`, else the narrowest that does."""
    declared = table.recipe.entry
    if declared is not None and (declared.is_float or peak <= declared.max + 1):
        return declared
    return next((e for e in ENTRIES if not e.is_float and peak <= e.max), Scalar("i", 32))
