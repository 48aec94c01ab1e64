"""Keeps masks apart from the values that they mask.

A model masks a score by adding -10,000, -1e9 or minus infinity to it. No fixed-point number has
room for both, so a tensor that holds a mask is split in two: its ordinary part, and the mask.
`finding` says which tensors those are, `sizes` gives the masks' constants sizes that a program can
hold, `splitting` follows the two parts through the graph, and `resolving` joins them again where
the mask does its work.
"""
