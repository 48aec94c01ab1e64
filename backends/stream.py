"""A built module with states as users call it: frames in, results out, and the states kept."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tablenet_ir.backends.base import Engine
from tablenet_ir.backends.registry import make_engine
from tablenet_ir.backends.runner import Runner
from tablenet_ir.ir import ops
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.samples import Samples, conform
from tablenet_ir.ir.streams import Wiring
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError, TableNetWarning

_FRAMES_BETWEEN_LOOKS = 16  # at whether a state has saturated; a look at each would slow a stream


class Stream(Runner):
    """Runs its samples as frames, in order, and remembers the states from one call to the next.

    It takes the inputs that are no state, and gives the outputs that are none; if every output is a
    state, it gives those. One stream belongs to one thread.
    """

    def __init__(self, module: Module, engine: Engine, remake: Callable[[], Runner]) -> None:
        self._wiring = wiring = Wiring.of(module)
        seen = replace(module, inputs=wiring.frame_ports, outputs=wiring.shown_ports)
        super().__init__(seen, self._advance, remake)
        self._call, self._state, self._frames = engine, wiring.start(), 0
        self._watch = SaturationWatch(module)

    def __call__(self, samples: Samples) -> Array | dict[str, Array]:
        if type(samples) is not np.ndarray:
            self._wiring.warn_of_given_states(samples)
        return super().__call__(samples)

    @property
    def state(self) -> dict[str, Array]:
        """A copy of the states, by the names of their inputs, in the model's own numbers."""
        pairs = zip(self._wiring.state_ports, self._state, strict=True)
        return {port.label: x[0].copy() for port, x in pairs}

    def reset(self, state: Samples | None = None) -> None:
        """Start a new stream: from zero, or from states such as the property `state` gives."""
        wiring = self._wiring
        arrays = (
            wiring.start() if state is None else conform(wiring.state_ports, state, "the state")
        )
        if len(arrays[0]) != 1:
            raise TableNetError(f"the state must be that of one stream, not of {len(arrays[0])}")
        self._state = [x.copy() for x in arrays]

    def _advance(self, frames: Sequence[Array]) -> list[Array]:
        """The states change only once all the frames have run."""
        wiring, state, rows = self._wiring, self._state, []
        for at in range(len(frames[0])):
            outputs = self._call(wiring.joined([x[at : at + 1] for x in frames], state))
            state = wiring.next_state(outputs, state)
            rows.append([outputs[position] for position in wiring.shown])
            self._frames += 1
            if self._frames % _FRAMES_BETWEEN_LOOKS == 0:
                self._watch.look_at(state)
        self._state = state
        return rows[0] if len(rows) == 1 else [np.concatenate(y) for y in zip(*rows, strict=True)]


class SaturationWatch:
    """Warns, once for each state, when the state is at an end of its grid."""

    def __init__(self, module: Module) -> None:
        self._ports, self._ends = Wiring.of(module).state_ports, {}
        quantizers = {op.x: op for op in module.ops if isinstance(op, ops.Quantize)}
        for position, port in enumerate(self._ports):
            if op := quantizers.get(port.name):
                scale, low, high = (module.scope.array(n) for n in (op.scale, op.min, op.max))
                # A grid that ends at zero only keeps the state from changing its sign.
                ends = np.where(low < 0, low + 0.5, -np.inf), np.where(high > 0, high - 0.5, np.inf)
                self._ends[position] = scale, *ends

    def look_at(self, state: Sequence[Array]) -> None:
        for position, (scale, low, high) in list(self._ends.items()):
            codes = state[position] * scale
            if (codes < low).any() or (codes > high).any():
                del self._ends[position]
                warnings.warn(
                    f"the state {self._ports[position].label!r} has reached the end of its grid, "
                    "where it saturates; calibrate on a stream that takes it as far",
                    TableNetWarning,
                    stacklevel=5,
                )


def warn_of_saturated_states(module: Module, inputs: Sequence[Array]) -> None:
    """The same for a whole stream, given all the inputs of its calls."""
    SaturationWatch(module).look_at([inputs[at] for at in Wiring.of(module).states])


def make_runner(
    module: Module, backend: str, threads: int = 1, max_table_bytes: str | int | None = None
) -> Runner:
    """A `Stream` for a program with states, and else a plain `Runner`."""
    arguments = (module, backend, threads, max_table_bytes)
    kind = Stream if any(port.state for port in module.outputs) else Runner
    return kind(module, make_engine(*arguments), functools.partial(make_runner, *arguments))
