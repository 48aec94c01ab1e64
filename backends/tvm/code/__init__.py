"""How TIR is written: tensors, vectors, loops and instruction sets. It knows no op."""
