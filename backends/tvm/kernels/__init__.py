"""The code for each op, and the two hand-written kernels for a layer."""
