"""A compiler from ONNX to lookup tables, for inference without a multiplier."""
