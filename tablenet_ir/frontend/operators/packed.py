"""ONNX Runtime's layer whose weights are packed into bytes, with a scale for each block."""

from __future__ import annotations

import numpy as np

from tablenet_ir.frontend import layers
from tablenet_ir.frontend.algebra import add, real
from tablenet_ir.frontend.folding import check_constant_size
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.refusals import expect, refuse_if
from tablenet_ir.frontend.tensor import Tensor
from tablenet_ir.support.arrays import Array

_CODES, _SCALES, _ZEROS, _BLOCK_OF_INPUT, _BIAS = range(1, 6)  # the inputs after the data


@operator(
    "com.microsoft.MatMulNBits",
    limits="constant weights of 2, 4 or 8 bits, no g_idx or GPU packing",
)
def matmul_nbits(call: Call) -> Tensor:
    y = layers.dense(call.tensor(), _weights(call), call.label(_CODES))
    return y if call.given(_BIAS) is None else add(y, call.value(_BIAS))


def _weights(call: Call) -> Array:
    """The real weights, `[outputs, inputs]`."""
    outputs, inputs, block = (call.attribute(name) for name in ("N", "K", "block_size"))
    bits = call.attribute("bits", 4)
    refuse_if(bits not in (2, 4, 8), f"its weights have {bits} bits")
    refuse_if(call.attribute("weight_prepacked", 0), "its weights are packed for a GPU")
    expect(min(outputs, inputs, block) >= 1, "N, K and block_size must be positive")
    check_constant_size((outputs, inputs))
    if not call.constant(_CODES).size:  # a layer that is left out
        return np.zeros((outputs, inputs))
    blocks = -(-inputs // block)
    codes = _unpacked(call.constant(_CODES), bits).reshape(outputs, blocks * block)
    scales = real(call.constant(_SCALES)).reshape(outputs, blocks)
    zeros = call.constant(_ZEROS, np.full(scales.shape, 2.0 ** (bits - 1)))
    if zeros.dtype == np.uint8:  # each row fills whole bytes
        zeros = _unpacked(zeros, bits).reshape(outputs, -1)[:, :blocks]
    zeros = real(zeros).reshape(scales.shape)
    block_of = np.arange(inputs) // block
    is_in_order = np.array_equal(call.constant(_BLOCK_OF_INPUT, block_of)[:inputs], block_of)
    refuse_if(not is_in_order, "its g_idx, which is deprecated, reorders the blocks")
    return np.asarray((codes[:, :inputs] - zeros[:, block_of]) * scales[:, block_of])


def _unpacked(packed: Array, bits: int) -> Array:
    """The numbers in some bytes, of which the first has the lowest bits."""
    expect(packed.dtype == np.uint8, f"its packed weights are {packed.dtype}")
    shifts = np.arange(0, 8, bits, dtype=np.uint8)
    return np.asarray((packed.reshape(-1, 1) >> shifts) & (2**bits - 1)).ravel()
