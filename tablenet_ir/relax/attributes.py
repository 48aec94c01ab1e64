"""Keeps a call with TVM unless its converter has taken every attribute and type into account."""

from __future__ import annotations

from typing import Any

from tvm import relax

from tablenet_ir.frontend.refusals import refuse_if
from tablenet_ir.relax.writer import dtype_of

# Attributes that a converter need not read, because they cannot change what it writes: the type of
# the result already says the same, or they matter only to training or to TVM's shape inference.
_WITHOUT_EFFECT = {
    "astype": {"dtype"},
    "quantize": {"out_dtype"},
    "dequantize": {"out_dtype"},
    "expand_dims": {"axis"},
    "squeeze": {"axis"},
    "split": {"indices_or_sections"},
    "strided_slice": {"assume_inbound"},
    "nn.batch_norm": {"momentum"},
    "nn.dropout": {"rate"},
    **{f"nn.max_pool{rank}d": {"count_include_pad"} for rank in (1, 2, 3)},
    **{f"nn.adaptive_avg_pool{rank}d": {"output_size"} for rank in (1, 2, 3)},
}

# The operators that mean the same on integers in TVM and in ONNX. The others round on the way.
_ON_INTEGERS = """abs add argmax argmin astype broadcast_to clip concat dequantize divide
expand_dims flatten matmul max maximum min minimum multiply negative nn.batch_flatten nn.conv1d
nn.conv1d_transpose nn.conv2d nn.conv2d_transpose nn.conv3d nn.conv3d_transpose nn.dropout
nn.max_pool1d nn.max_pool2d nn.max_pool3d nn.pad nn.relu permute_dims reshape sign split square
squeeze strided_slice subtract sum take"""


class WatchedAttributes:
    """A call's attributes, which remember the names that were read."""

    def __init__(self, attrs: Any) -> None:
        self._attrs = attrs
        self._read: set[str] = set()

    def __getattr__(self, name: str) -> Any:
        self._read.add(name)
        return getattr(self._attrs, name)

    def unread(self) -> list[str]:
        """The attributes that are set and were never looked at."""
        names: list[str] = []
        info = getattr(type(self._attrs), "__tvm_ffi_type_info__", None)
        while info is not None:
            names += (field.name for field in info.fields)
            info = info.parent_type_info
        return [n for n in names if n not in self._read and getattr(self._attrs, n) is not None]


class WatchedCall:
    """What a converter is given in place of a call."""

    def __init__(self, call: Any) -> None:
        self.call, self.op, self.args, self.ty = call, call.op, call.args, call.ty
        self.attrs = WatchedAttributes(call.attrs)

    def require_understood(self, operator: str) -> None:
        """Refuse the call if its converter, which has just run, passed over anything."""
        for name in self.attrs.unread():
            harmless = name in _WITHOUT_EFFECT.get(operator, ())
            refuse_if(not harmless, f"its attribute {name!r} is not supported")
        first = self.args[0]
        if isinstance(first.ty, relax.TensorType) and dtype_of(first).kind != "f":
            refuse_if(operator not in _ON_INTEGERS.split(), "it is not supported on integers")
