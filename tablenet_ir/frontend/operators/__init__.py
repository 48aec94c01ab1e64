"""One function per ONNX operator."""
