"""A built module as users call it: their arrays in, the model's own shapes and types out."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from tablenet_ir.ir.figures import check_table_bytes
from tablenet_ir.ir.geometry import Array
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.samples import Samples, conform

# Takes what `conform` returns, and gives one `[samples, *shape]` array per output.
Engine = Callable[[Sequence[Array]], list[Array]]


def make_engine(
    module: Module, backend: str, threads: int = 1, max_table_bytes: str | int | None = None
) -> Engine:
    check_table_bytes(module, max_table_bytes)
    from tablenet_ir.backends.interp import Interpreter

    return Interpreter(module)


class Runner:
    """Gives an array for one output, and a dict by name for several."""

    def __init__(self, module: Module, engine: Engine) -> None:
        self._module, self._engine = module, engine

    def __call__(self, samples: Samples) -> Array | dict[str, Array]:
        ports, results = self._module.outputs, {}
        for port, y in zip(ports, self._engine(conform(self._module.inputs, samples)), strict=True):
            joined = y.reshape(-1, *port.shape[1:]) if port.stacked else y
            results[port.label] = joined.astype(port.scalar.dtype, copy=False)
        return results if len(ports) > 1 else results[ports[0].label]
