"""Bias correction: the mean of an error is a constant, so a layer's bias can take it out.

What is left of the error is its variance, which is why every noise in this package is one.
"""

from __future__ import annotations

import numpy as np

from tablenet_ir.support.arrays import Array


def apply_weights(weights: Array, x: Array) -> Array:
    """`[outputs, inputs]` weights on `[rows, groups, inputs]` vectors: `[rows, outputs]`."""
    grouped = weights.reshape(x.shape[1], -1, x.shape[2])
    products = (x.swapaxes(0, 1) @ grouped.swapaxes(1, 2)).swapaxes(0, 1)
    return np.asarray(products).reshape(len(x), -1)


def drift_from_inputs(weights: Array, lost: Array) -> Array:
    """What each output lacks on average, if rounding took `lost` from the input vectors.

    `weights` is `[groups, channels, inputs]` and `lost` is `[groups, inputs]`, the mean over rows.
    """
    return np.asarray(weights @ lost[:, :, None]).ravel()


def drift_from_weights(errors: Array, x: Array) -> Array:
    """What each output gains on average on the vectors `x`, if the weights are off by `errors`."""
    return np.asarray(apply_weights(errors, x.mean(axis=0, keepdims=True))[0])
