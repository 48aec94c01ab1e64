"""Runs a program with states as it will be run: on its own states, and not the float model's.

An error that is small in one call can grow from frame to frame, so single calls would flatter it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.streams import Function, Wiring
from tablenet_ir.lowering.boundary import input_port, output_port
from tablenet_ir.search.problem import evaluate
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError

# A call on few samples takes the interpreter about 50 microseconds for each op.
_OPS_IN_A_STRETCH = 8000
_SHORTEST_STRETCH, _LONGEST_STRETCH = 16, 256  # frames


def wiring_of(graph: g.Graph) -> Wiring:
    outputs = [output_port(port, f"%{port.name}") for port in graph.outputs]
    return Wiring([input_port(port) for port in graph.inputs], outputs)


class CalibrationStream:
    """The frames that calibrate a program, each with the float model's states before it."""

    def __init__(self, wiring: Wiring, inputs: Sequence[Array]) -> None:
        self.wiring, self.inputs = wiring, inputs
        self._places = {key: at for at, key in enumerate(_keys(inputs))}

    @classmethod
    def recorded(cls, graph: g.Graph, frames: Sequence[Array]) -> CalibrationStream:
        """Run the float graph over the frames, an array for each input that is no state."""
        wiring, tensors = wiring_of(graph), [port.tensor for port in graph.outputs]
        inputs = wiring.with_states(lambda sample: evaluate(graph, sample, tensors), frames)
        for at in wiring.states:
            finite = np.isfinite(inputs[at]).reshape(len(inputs[at]), -1).all(axis=1)
            if not finite.all():
                raise TableNetError(
                    f"the float model's state {graph.inputs[at].name!r} is NaN or infinite before "
                    f"calibration frame {finite.argmin()} (counting from 0)"
                )
        return cls(wiring, inputs)

    def places(self, samples: Sequence[Array]) -> Array | None:
        """Where in the stream each sample is, or None unless all of them are from it."""
        found = [self._places.get(key) for key in _keys(samples)]
        return None if None in found else np.array(found)

    def outputs_at(self, module: Module, engine: Function, places: Array) -> list[Array]:
        """A program's outputs at these places in the stream.

        A search measures many programs, so the stream is cut into stretches that run side by side
        as one batch. Each starts from the float model's states, and goes on with the program's.
        """
        wiring, length, last = self.wiring, self._stretch(module), len(self.inputs[0]) - 1
        starts, stretch_of = np.unique(places - places % length, return_inverse=True)
        state = [self.inputs[at][starts] for at in wiring.states]
        found: list[Array] = []
        for step in range(int((places % length).max()) + 1):
            frame = [self.inputs[at][np.minimum(starts + step, last)] for at in wiring.frames]
            outputs = engine(wiring.joined(frame, state))
            state = wiring.next_state(outputs, state)
            found = found or [np.empty((len(places), *y.shape[1:]), y.dtype) for y in outputs]
            now = places % length == step
            for kept, y in zip(found, outputs, strict=True):
                kept[now] = y[stretch_of[now]]
        return found

    def _stretch(self, module: Module) -> int:
        affordable = _OPS_IN_A_STRETCH // max(len(module.ops), 1)
        return min(max(affordable, _SHORTEST_STRETCH), _LONGEST_STRETCH, len(self.inputs[0]))


def _keys(samples: Sequence[Array]) -> list[int]:
    return [hash(tuple(x.tobytes() for x in sample)) for sample in zip(*samples, strict=True)]
