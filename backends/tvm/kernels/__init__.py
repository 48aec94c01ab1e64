"""The code of each op, and the two hand-written kernels that compute a whole layer.

- The row kernel (`rows.py`) puts a layer's outputs in the lanes of a vector. It lists the rows
  to add (`listing.py`), reads them (`strips.py`) and sums them (`sums.py`).
- The register kernel (`registers.py`) puts positions in the lanes. It reorders its input
  (`channels.py`) and looks entries up with shuffle instructions (`shuffles.py`).

`choice.py` chooses between them, and `placed.py` has what they share.
"""
