"""Which nodes of an ONNX file are QONNX's quantizers, as Brevitas and QKeras models have them."""

from __future__ import annotations

import onnx

# The present name, and those that older exporters wrote.
DOMAINS = ("qonnx.custom_op.general", "finn.custom_op.general", "onnx.brevitas")
QUANTIZERS = ("Quant", "IntQuant", "BipolarQuant", "Trunc")


def is_quantizer(node: onnx.NodeProto) -> bool:
    return node.domain in DOMAINS and node.op_type in QUANTIZERS


def in_every_domain(*names: str) -> list[str]:
    return [f"{domain}.{name}" for domain in DOMAINS for name in names]
