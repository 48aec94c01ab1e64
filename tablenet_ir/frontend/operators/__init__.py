"""One function per ONNX operator. Importing a module registers its operators."""

from tablenet_ir.frontend.operators import (  # noqa: F401
    activations,
    arithmetic,
    attention,
    classical,
    constants,
    control,
    einsum,
    indexing,
    linear,
    logic,
    normalization,
    packed,
    pooling,
    positions,
    qonnx,
    quantized,
    rearranging,
    recurrent,
    reductions,
    resize,
    shapes,
    spectra,
    support_vectors,
)
from tablenet_ir.frontend.operators.call import OPERATORS

__all__ = ["OPERATORS"]
