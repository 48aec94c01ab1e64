"""Reads the programs, samples and labels that a command line names."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from tablenet_ir.data import files
from tablenet_ir.editing.audit import warn_about_edits
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.samples import Samples, conform, warn_if_out_of_range
from tablenet_ir.ir.streams import Wiring
from tablenet_ir.ir.text.storage import load
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError


def read_program(path: Path) -> Module:
    """A program whose results are about to be used, after a warning for each wrong edit in it."""
    module = load(path)
    warn_about_edits(module)
    return module


def read_samples(spec: str) -> Samples:
    """`FILE` or `FILE.npz:KEY` as it stands, for a caller that fits it to the inputs later."""
    return files.read(spec)


def read_inputs(module: Module, specs: Sequence[str]) -> list[Array]:
    """At least one sample for a program, from one file or from one for each input.

    A program's states are not read: the samples are the frames of a stream.
    """
    wiring = Wiring.of(module)
    ports = wiring.frame_ports
    if len(specs) == len(ports):
        arrays = []
        for port, spec in zip(ports, specs, strict=True):
            given = files.read(spec, math.prod(port.shape))
            wiring.warn_of_given_states(given, spec)
            arrays += conform([port], given, spec)
        arrays = conform(ports, arrays) if len(ports) > 1 else arrays
    elif len(specs) == 1 and isinstance(archive := files.read(specs[0]), Mapping):
        wiring.warn_of_given_states(archive, specs[0])
        arrays = conform(ports, archive, specs[0])
    else:
        labels = ", ".join(repr(port.label) for port in ports)
        raise TableNetError(
            f"expected one data file for each input ({labels}) or one .npz with those keys, "
            f"not {', '.join(specs)}"
        )
    if not len(arrays[0]):
        raise TableNetError(f"{specs[0]} holds no samples")
    warn_if_out_of_range(ports, arrays)
    return arrays


def read_labels(spec: str) -> Array:
    """One label per sample. Whether they suit the model is for the caller to check."""
    labels = files.read(spec)
    if isinstance(labels, Mapping):
        keys = ", ".join(map(repr, labels))
        raise TableNetError(f"{spec} holds {keys}; choose the labels, as in {spec}:KEY")
    return labels
