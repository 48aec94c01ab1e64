"""Finds the machines that TVM can compile for, and exports libraries and scripts for them."""
