"""Which outputs of a program its class names describe."""

from __future__ import annotations

import math
from collections.abc import Sequence

from tablenet_ir.ir.ports import Output
from tablenet_ir.ir.scope import Scope


def gives_a_class(port: Output, classes: Sequence[str], scope: Scope) -> bool:
    """Whether the output is one integer, which is the position of a class for every input."""
    info = scope.values[port.name]
    is_number = info.size == 1 and not info.is_float and not port.state
    return is_number and info.min >= 0 and info.max == len(classes) - 1


def scores_classes(port: Output, classes: Sequence[str]) -> bool:
    """Whether the output has a number for each class."""
    return math.prod(port.shape) == len(classes) > 1 and not port.state


def suit(classes: Sequence[str], outputs: Sequence[Output], scope: Scope) -> bool:
    """Whether some output tells these classes apart. One float can tell two apart."""
    is_binary = len(classes) == 2 and any(math.prod(port.shape) == 1 for port in outputs)
    return is_binary or any(
        scores_classes(port, classes) or gives_a_class(port, classes, scope) for port in outputs
    )
