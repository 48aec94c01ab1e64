"""Reads data for a finished program, by the columns and classes that it remembers."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tablenet_ir.data.dataset import Data, GivenLabels, read_dataset
from tablenet_ir.data.labels import Labels
from tablenet_ir.ir.classes import suit
from tablenet_ir.ir.columns import Slot, Wanted
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.samples import conform, warn_if_out_of_range
from tablenet_ir.ir.streams import Wiring
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError, TableNetWarning
from tablenet_ir.support.sheet import listed


@dataclass(frozen=True)
class ProgramData:
    """A conformed array for each input that is no state, with the samples' labels and ids."""

    inputs: list[Array]
    labels: Array | None
    ids: Mapping[str, Sequence[str]]


def read_for(
    module: Module,
    data: Data,
    labels: GivenLabels = None,
    columns: Sequence[str] = (),
    drop: Sequence[str] = (),
    scoring: bool = False,
) -> ProgramData:
    """At least one sample. For `scoring`, images without other labels have their subfolders'."""
    wiring = Wiring.of(module)
    ports = wiring.frame_ports
    wanted = Wanted(columns, drop, module.header.columns)
    found = read_dataset(data, [Slot.of(port) for port in ports], labels, wanted)
    wiring.warn_of_given_states(found.samples, found.name)
    arrays = conform(ports, found.samples, found.name)
    if not len(arrays[0]):
        raise TableNetError(f"{found.name} holds no samples")
    warn_if_out_of_range(ports, arrays)
    given = found.labels or (found.subfolders if scoring else None)
    truth = _numbers(module, given.for_samples(len(arrays[0]))) if given else None
    return ProgramData(arrays, truth, found.ids)


def _numbers(module: Module, labels: Labels) -> Array:
    classes = module.header.classes
    if not classes and (classes := labels.own_classes()):
        if not suit(classes, module.outputs, module.scope):
            raise TableNetError(
                f"the labels in {labels.name} are {len(classes)} names ({listed(classes)}), and "
                "the program knows no class names; compile the model with --classes"
            )
        warnings.warn(
            f"the program knows no class names, so those in {labels.name} are numbered in sorted "
            f"order ({listed(classes)}); to state the order, compile the model with --classes",
            TableNetWarning,
            stacklevel=3,
        )
    return labels.values(classes)
