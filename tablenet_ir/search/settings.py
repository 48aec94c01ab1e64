"""What the user pins, for every layer or for one."""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from tablenet_ir.design.workload import Workload
from tablenet_ir.ir import limits
from tablenet_ir.ir.minifloat import Minifloat
from tablenet_ir.ir.partition import ORDERS
from tablenet_ir.ir.tables import NAMED_ENTRIES
from tablenet_ir.quantize.coding import MOST_CODEBOOK_BITS
from tablenet_ir.support.errors import TableNetError, suggest

MAX_BITS = 16


@dataclass(frozen=True)
class Settings:
    """A field that is None is left to the compiler."""

    bits: tuple[int, ...] | None = None
    chunk: tuple[int, ...] | None = None
    planes: int | None = None
    entry: str | None = None
    format: str | None = None
    order: str | None = None
    signed: str | None = None
    conv: str | None = None
    block: int | None = None
    rounding: str | None = None
    seed: int | None = None
    scales: str | None = None
    symmetric: str | None = None
    codebook: str | None = None

    @classmethod
    def of(cls, given: Mapping[str, object], where: str = "") -> Settings:
        """From numbers, lists or text. `where` goes before each error."""
        read: dict[str, Any] = {}
        for key, value in given.items():
            if key not in _READERS:
                known = f"expected {', '.join(_READERS)}{suggest(str(key), _READERS)}"
                raise TableNetError(f"{where}unknown setting {key!r}; {known}")
            if value is not None:
                try:
                    read[key] = _READERS[key](value)
                except ValueError as error:
                    raise TableNetError(f"{where}{key} must be {error}, not {value!r}") from None
        return cls(**read)

    @classmethod
    def pinning(cls, work: Workload) -> Settings:
        """The settings that ask for exactly this workload's design."""
        design, coding = work.design, work.design.coding
        pins = cls(chunk=design.partition.chunk, planes=work.planes, entry=str(design.entry))
        if work.form != "dense":
            pins = replace(pins, conv=work.form)
        if isinstance(coding, Minifloat):
            return replace(pins, format=str(coding))
        return replace(
            pins,
            bits=design.widths or (coding.bits,),
            scales="channel" if coding.per_channel else "tensor",
            signed="planes" if coding.centred else None,
            symmetric="true" if design.symmetric else None,
            codebook="true" if coding.codebook else None,
        )

    def over(self, base: Settings) -> Settings:
        """These settings, with the gaps filled from `base`."""
        merged = replace(base, **self.pinned())
        # Bits for all layers do not reach one that has a float format, nor the other way round.
        if self.bits and not self.format:
            return replace(merged, format="fixed")
        return replace(merged, bits=None) if self.is_minifloat and not self.bits else merged

    def pinned(self) -> dict[str, Any]:
        held = {f.name: getattr(self, f.name) for f in fields(self)}
        return {key: value for key, value in held.items() if value is not None}

    @property
    def leaves_partition_open(self) -> bool:
        """Whether no setting would be overruled if the layer were given another partition."""
        has_widths = self.bits is not None and len(self.bits) > 1
        return not (self.chunk or self.planes or self.entry or has_widths)

    @property
    def counts_inputs(self) -> bool:
        """Whether a list of bits or of chunks relies on the place of each of the layer's inputs."""
        return any(len(listed or ()) > 1 for listed in (self.bits, self.chunk))

    @property
    def is_minifloat(self) -> bool:
        return self.format not in (None, "fixed")

    @property
    def against_codebook(self) -> str:
        """A setting that a layer with a codebook cannot keep to, or "" if there is none."""
        bits = self.bits or ()
        conflicts = {
            f"format={self.format}": self.is_minifloat,
            "bits per element": len(bits) > 1,
            f"more than {MOST_CODEBOOK_BITS} bits": max(bits, default=0) > MOST_CODEBOOK_BITS,
            "fewer planes than bits": bool(self.planes and self.planes < max(bits, default=0)),
            f"signed={self.signed}": self.signed is not None,
            f"rounding={self.rounding}": self.rounding not in (None, "nearest"),
            "symmetric=true": self.symmetric == "true",
        }
        return next((setting for setting, is_set in conflicts.items() if is_set), "")

    def __str__(self) -> str:
        """As `--layer` takes them."""
        spelt = {
            k: "/".join(map(str, v)) if isinstance(v, tuple) else v
            for k, v in self.pinned().items()
        }
        return ",".join(f"{key}={value}" for key, value in spelt.items())


def _whole(low: int, high: int) -> Callable[[object], int]:
    def read(value: object) -> int:
        is_text = isinstance(value, str) and re.fullmatch(r"\s*[0-9]{1,10}\s*", value)
        is_number = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        if not (is_text or is_number) or not low <= int(str(value)) <= high:
            raise ValueError(f"a whole number from {low} to {high}")
        return int(str(value))

    return read


def _list(high: int) -> Callable[[object], tuple[int, ...]]:
    """One number, a sequence, or text such as "4/2" and "4x100/2x684"."""

    def read(value: object) -> tuple[int, ...]:
        if isinstance(value, str):
            runs = [part.partition("x") for part in re.split(r"[/,]", value)]
            items = [n for n, _, times in runs for _ in range(_whole(1, 2**20)(times or 1))]
        else:
            items = list(value) if isinstance(value, Iterable) else [value]
        return tuple(map(_whole(1, high), items or [None]))

    return read


def _choice(*known: str) -> Callable[[object], str]:
    def read(value: object) -> str:
        text = str(value).lower()
        if text not in known:
            raise ValueError(f"one of {', '.join(known)}")
        return text

    return read


def _format(value: object) -> str:
    try:
        return "fixed" if value == "fixed" else str(Minifloat.parse(str(value)))
    except TableNetError:
        raise ValueError("fixed, binary16, or eXmY with X from 2 to 7 and Y up to 10") from None


_READERS: dict[str, Callable[[object], object]] = {
    "bits": _list(MAX_BITS),
    "chunk": _list(limits.MAX_CHUNK),
    "planes": _whole(1, MAX_BITS),
    "entry": _choice(*map(str, NAMED_ENTRIES)),
    "format": _format,
    "order": _choice(*ORDERS),
    "signed": _choice("offset", "planes"),
    "conv": _choice("sliding", "overlap"),
    "block": _whole(1, 8),
    "rounding": _choice("nearest", "random", "dither"),
    "seed": _whole(0, 2**31 - 1),
    "scales": _choice("tensor", "channel"),
    "symmetric": _choice("true", "false"),
    "codebook": _choice("true", "false"),
}


def by_layer(
    labels: Sequence[str], common: Settings, layers: Mapping[str | int, Mapping[str, object]]
) -> list[Settings]:
    """Each layer's settings. `layers` names one by its label, or by its place from 0."""
    found = [common] * len(labels)
    for key, given in layers.items():
        name = str(key).lstrip("@")
        if name in labels:
            at = labels.index(name)
        elif name.isdecimal() and int(name) < len(labels):
            at = int(name)
        else:
            shown = ", ".join(labels[:12]) + (", ..." if len(labels) > 12 else "")
            hint = suggest(name, labels)
            raise TableNetError(
                f"there is no layer {name!r}; the model has {shown or 'none'}{hint}"
            )
        if not isinstance(given, Mapping):
            raise TableNetError(f"layer {name} needs its settings by name, as in {{'bits': 4}}")
        found[at] = Settings.of(given, f"layer {labels[at]}: ").over(found[at])
    return found
