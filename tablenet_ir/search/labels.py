"""Scores outputs against labels: classes by accuracy, quantities by their error."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tablenet_ir.ir.ports import Output
from tablenet_ir.search import metrics
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError


@dataclass(frozen=True)
class Truth:
    """Checked labels: a class per sample, or else the values that the output should have."""

    values: Array
    are_classes: bool

    @property
    def metric(self) -> str:
        return "accuracy" if self.are_classes else "rmse"

    def score(self, y: Array) -> float:
        if self.are_classes:
            return metrics.top1(y, self.values)
        return math.sqrt(np.square(y.reshape(self.values.shape) - self.values).mean())


def is_class(port: Output) -> bool:
    return not port.scalar.is_float and math.prod(port.shape) == 1


def scored_output(ports: Sequence[Output]) -> int:
    """The output that labels describe: one that is a class if there is one, else the first."""
    return next((at for at, port in enumerate(ports) if is_class(port)), 0)


def fit_labels(labels: Array, y: Array) -> Truth:
    """Decide what the labels say about the output `y`, or why they cannot."""
    count, size = len(y), y[0].size
    if labels.dtype.kind not in "biuf" or not np.isfinite(labels).all():
        raise TableNetError("the labels must be numbers, and hold no NaN or infinity")
    if labels.size not in (count, count * size) or (labels.size > count and len(labels) != count):
        raise TableNetError(
            f"the labels have shape {list(labels.shape)}, but there are {count} samples"
        )
    rows = labels.reshape(count, -1).astype(np.float64)
    is_binary = bool(np.isin(rows, (0, 1)).all())
    if rows.shape[1] > 1:
        is_one_hot = is_binary and bool((rows.sum(axis=1) == 1).all())
        return Truth(rows.argmax(axis=1), True) if is_one_hot else Truth(rows, False)
    if size == 1:
        is_probability = is_binary and bool(((y > -0.5) & (y < 1.5)).all())
        is_whole = y.dtype.kind != "f" and bool((rows == np.rint(rows)).all())
        return Truth(rows, is_probability or is_whole)
    if (wrong := np.flatnonzero(~np.isin(rows, np.arange(size)))).size:
        raise TableNetError(
            f"the label of sample {wrong[0]} is {rows[wrong[0], 0]:g}, but the program's classes "
            f"are 0 to {size - 1}"
        )
    return Truth(rows, True)
