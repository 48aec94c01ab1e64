"""Fits the arrays that users bring to a program's inputs."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tablenet_ir.ir.ports import Input
from tablenet_ir.ir.types import BOOL, I32_MAX
from tablenet_ir.support.arrays import Array, Shape
from tablenet_ir.support.errors import TableNetError, TableNetWarning, suggest

Samples = Array | Sequence[Array] | Mapping[str, Array]

_FLOAT32 = np.dtype(np.float32)


def entry_dtype(port: Input) -> np.dtype[Any]:
    """The type in which backends receive an input."""
    if port.scalar.is_float:
        return _FLOAT32
    if port.scalar == BOOL:
        return np.dtype(np.uint8)
    return port.scalar.dtype if port.scalar.max <= I32_MAX else np.dtype(np.int32)


def conform(ports: Sequence[Input], samples: Samples, what: str = "the data") -> list[Array]:
    """One contiguous `[samples, *shape]` array of `entry_dtype` per input, or an error."""
    fitted = []
    for port, given in zip(ports, _per_port(ports, samples, what), strict=True):
        subject = what if len(ports) == 1 else f"{port.label!r} in {what}"
        x = _numbers(given, subject)
        if x.ndim == 0 or x.shape[1:] != port.shape:
            x = x.reshape(_count(port, x.shape, subject), *port.shape)
        if x.size:
            _check_values(port, x, subject)
        if x.dtype != entry_dtype(port):
            with np.errstate(over="ignore"):
                x = x.astype(entry_dtype(port), order="C")
        fitted.append(np.ascontiguousarray(x))
    if any(len(x) != len(fitted[0]) for x in fitted[1:]):
        counts = ", ".join(f"{len(x)} for {p.label!r}" for p, x in zip(ports, fitted, strict=True))
        raise TableNetError(f"every input needs the same number of samples; {what} has {counts}")
    return fitted


def _per_port(ports: Sequence[Input], samples: Samples, what: str) -> Sequence[Any]:
    if isinstance(samples, np.ndarray) and len(ports) == 1:
        return [samples]
    labels = [port.label for port in ports]
    if isinstance(samples, Mapping):
        for label in labels:
            if label not in samples:
                keys = [str(key) for key in samples]
                held = f"it has {', '.join(map(repr, keys)) or 'nothing'}"
                pick = "; choose one, as in FILE.npz:KEY" if len(ports) == 1 else ""
                hint = suggest(label, keys) or pick
                raise TableNetError(f"{what} has no array for the input {label!r}; {held}{hint}")
        return [samples[label] for label in labels]
    if isinstance(samples, list | tuple) and len(samples) == len(ports):
        return samples
    if len(ports) == 1:
        return [samples]
    raise TableNetError(
        f"{what} must hold {len(ports)} arrays, by name or in order: {', '.join(map(repr, labels))}"
    )


def _numbers(given: Any, subject: str) -> Array:
    try:
        x = np.asarray(given)
    except ValueError:
        raise TableNetError(f"{subject} has rows of different lengths") from None
    if x.dtype.kind not in "biuf":
        held = type(given).__name__ if x.ndim == 0 else x.dtype
        raise TableNetError(f"{subject} must be an array of real numbers, not {held}")
    return x


def _squeezed(shape: Shape) -> Shape:
    return tuple(n for n in shape if n != 1)


def _count(port: Input, shape: Shape, subject: str) -> int:
    """How many samples an array holds, where its elements are already in the input's order."""
    wanted, size = _squeezed(port.shape), math.prod(port.shape)
    joined = port.stacked and port.shape and shape and shape[1:] == port.shape[1:]
    if joined and shape[0] % port.shape[0] == 0:
        return shape[0] // port.shape[0]
    sample = _squeezed(shape[1:])
    flat_rows = len(shape) == 2 and shape[1] == size
    grids_for_vectors = len(wanted) == 1 and len(sample) == 2 and math.prod(sample) == size
    if shape and (sample == wanted or flat_rows or grids_for_vectors):
        return shape[0]
    if _squeezed(shape) == wanted or shape == (size,):
        return 1
    message = f"{subject} has shape {list(shape)}, but {port.label!r} takes {port.type}"
    raise TableNetError(message + _layout_hint(port.shape, shape))


def _layout_hint(wanted: Shape, shape: Shape) -> str:
    if len(shape) == 2 and shape[1] == math.prod(wanted) + 1:
        return "; remove any column of labels or ids"
    rank = len(wanted)
    if rank < 2 or len(shape) not in (rank, rank + 1):
        return ""
    sample, lead = shape[-rank:], len(shape) - rank
    first, last = "channels first (NCHW)", "channels last (NHWC)"
    if (sample[-1], *sample[:-1]) == wanted:
        layouts, move = f"{last} where the model wants {first}", f"-1, {lead}"
    elif (*sample[1:], sample[0]) == wanted:
        layouts, move = f"{first} where the model wants {last}", f"{lead}, -1"
    else:
        return ""
    if rank == 2:
        layouts = "its last two axes swapped"
    return f"; it seems to have {layouts}, which numpy.moveaxis(x, {move}) puts right"


def _check_values(port: Input, x: Array, subject: str) -> None:
    def refuse(wrong: Array, why: str) -> TableNetError:
        sample, *element = map(int, np.unravel_index(wrong.argmax(), x.shape))
        value = x[(sample, *element)]
        place = f"sample {sample}" + (f", element {element}" if element else "")
        return TableNetError(
            f"{subject} holds {'NaN' if value != value else value} at {place}{why}"
        )

    if x.dtype.kind == "f" and math.isnan(x.min()):
        raise refuse(np.isnan(x), " (counting from 0)")
    if port.scalar.is_float and not port.accepts:
        return
    low, high = port.bounds
    numbers = f"{'numbers' if port.scalar.is_float else 'whole numbers'} from {low} to {high}"
    takes = f", but {port.label!r} is {port.scalar} and takes {numbers}"
    if port.accepts:
        takes = (
            f", but this program takes only {numbers} for {port.label!r}; beyond them an index "
            "would leave its table, or integers would not be exact"
        )
    if x.min().item() < low or x.max().item() > high:
        exact = x.astype(np.float64)
        raise refuse((exact < low) | (exact > high), takes)
    needs_look = x.dtype.kind == "f" and not port.scalar.is_float
    if needs_look and (fractional := x != np.rint(x)).any():
        raise refuse(fractional, takes)


def warn_if_out_of_range(ports: Sequence[Input], arrays: Sequence[Array]) -> None:
    """Warn about conformed arrays that seem to be on another scale than the calibration data."""
    for port, x in zip(ports, arrays, strict=True):
        if port.range and x.size:
            least, most = float(x.min()), float(x.max())
            if _far_outside(x, least, most, port.range) or _far_inside(x, least, most, port.range):
                warnings.warn(
                    f"the data for {port.label!r} runs from {least:.4g} to {most:.4g}, but the "
                    f"program was calibrated on {port.range[0]:.4g} to {port.range[1]:.4g}; "
                    "scale it as the calibration data was",
                    TableNetWarning,
                    stacklevel=3,
                )


def _far_outside(x: Array, least: float, most: float, seen: Sequence[float]) -> bool:
    """Whether one value is ten spans outside the range, or one in a hundred is half a span."""
    low, high = seen
    span = high - low
    excess = max(low - least, most - high)
    if excess <= span / 2 or excess > 10 * span:
        return excess > span / 2
    some = x.ravel()[: 2**20].astype(np.float64)
    return bool(np.mean((some < low - span / 2) | (some > high + span / 2)) > 0.01)


def _far_inside(x: Array, least: float, most: float, seen: Sequence[float]) -> bool:
    """Whether many values use less than a hundredth of the range, as 0..1 does of 0..255."""
    return x.size >= 256 and 0 < 100 * (most - least) < seen[1] - seen[0]
