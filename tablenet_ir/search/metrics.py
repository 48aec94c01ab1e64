"""How close a program's outputs are to labels or to a reference."""

from __future__ import annotations

import math

import numpy as np

from tablenet_ir.support.arrays import Array


def predictions(y: Array) -> Array:
    """One class per sample: the highest score, or the output itself where it is one number."""
    rows = y.reshape(len(y), -1)
    return np.asarray(rows.argmax(axis=1) if rows.shape[1] > 1 else np.rint(rows[:, 0]))


def top1(y: Array, labels: Array) -> float:
    """The percentage of samples whose predicted class is their label."""
    return 100 * float(np.mean(predictions(y) == labels.ravel()))


def fidelity(y: Array, reference: Array) -> float:
    """The reference's energy over the error's, in dB; infinite where they are equal."""
    reference = reference.astype(np.float64)
    error = float(np.square(y.reshape(reference.shape) - reference).sum())
    return decibels(float(np.square(reference).sum()), error)


def decibels(signal: float, error: float) -> float:
    if error == 0:
        return math.inf
    return 10 * math.log10(signal / error) if signal > 0 else -math.inf
