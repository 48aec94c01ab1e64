"""ONNX to a small float graph."""
