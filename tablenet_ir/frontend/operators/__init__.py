"""One function per ONNX operator. Importing a module registers its operators."""

from tablenet_ir.frontend.operators import (  # noqa: F401
    activations,
    arithmetic,
    classical,
    constants,
    control,
    einsum,
    indexing,
    linear,
    logic,
    normalization,
    pooling,
    quantized,
    rearranging,
    recurrent,
    reductions,
    resize,
    shapes,
)
from tablenet_ir.frontend.operators.call import OPERATORS

__all__ = ["OPERATORS"]
