"""The short-time Fourier transform, as a convolution, and the windows that it takes."""

from __future__ import annotations

import numpy as np
import onnx

from tablenet_ir.frontend import layers
from tablenet_ir.frontend.algebra import real
from tablenet_ir.frontend.folding import check_constant_size
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.refusals import expect
from tablenet_ir.frontend.tensor import Tensor
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.support.arrays import Array

_EXACT_DECIMALS = 14  # rounded to these, the sine of a multiple of pi is zero
# The factors of cos(0), cos(angle) and cos(2 * angle).
_WINDOWS = {
    "HannWindow": (0.5, -0.5),
    "HammingWindow": (25 / 46, -21 / 46),
    "BlackmanWindow": (0.42, -0.5, 0.08),
}


@operator("STFT", limits="constant step, window and length")
def stft(call: Call) -> Tensor:
    """A layer with a real and an imaginary output for each frequency."""
    x, step = call.tensor(), int(call.constant(1).item())
    if x.ndim == 2:  # PyTorch's older exporter leaves out the last axis of a real signal
        x = x.reshape((*x.shape, 1))
    expect(x.ndim == 3 and x.shape[2] <= 2, f"a signal of shape {list(x.shape)} is not a batch")
    is_complex, is_onesided = x.shape[2] == 2, call.attribute("onesided", 1)
    expect(not (is_complex and is_onesided), "a complex signal has no one-sided spectrum")
    implied = x.shape[1] if call.given(2) is None else call.constant(2).size
    length = int(call.constant(3, implied).item())
    expect(step >= 1, f"its step is {step}")
    expect(1 <= length <= x.shape[1], f"frames of {length} do not fit a signal of {x.shape[1]}")
    window = real(call.constant(2, np.ones(length)))
    expect(window.shape == (length,), f"its frames have {length} values, its window {window.size}")

    bins = length // 2 + 1 if is_onesided else length
    check_constant_size((bins, 2, x.shape[2], length))
    turns = np.outer(np.arange(bins), np.arange(length)) % length / length
    waves = np.exp(-2j * np.pi * turns).round(_EXACT_DECIMALS) * window
    by_part = np.stack([waves, 1j * waves][: x.shape[2]], axis=1)
    weight = np.stack([by_part.real, by_part.imag], axis=1).reshape(2 * bins, -1, length)
    geometry = Geometry.of((length,), stride=(step,))
    y = layers.convolve(x.transpose((0, 2, 1)), weight, geometry, 1, "stft")
    return y.transpose((0, 2, 1)).reshape((x.shape[0], -1, bins, 2))


@operator(*_WINDOWS, limits="constant size", folds=True)
def cosine_window(call: Call) -> Array:
    size = int(call.constant(0).item())
    check_constant_size((size,))
    period = size if call.attribute("periodic", 1) else size - 1
    expect(period >= 1, f"its size is {size}")
    angles = 2 * np.pi * np.arange(size) / period
    window = sum(a * np.cos(n * angles) for n, a in enumerate(_WINDOWS[call.node.op_type]))
    element = call.attribute("output_datatype", onnx.TensorProto.FLOAT)
    return np.asarray(window).astype(onnx.helper.tensor_dtype_to_np_dtype(element))
