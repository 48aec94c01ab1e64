"""Lowers the model's integers exactly, whatever the design says.

`plan` finds the tensors concerned. `nodes` lowers them, with the shifts and additions of
`circuits`. `domains` finds the inputs for which that cannot overflow; a program refuses all others.
`lookups` lowers embeddings.
"""
