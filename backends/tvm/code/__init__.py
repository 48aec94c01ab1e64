"""Helpers for writing TIR: tensors, vectors, loops and instruction sets. They know no IR op."""
