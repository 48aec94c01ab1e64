"""States, which a program's outputs hand back to its inputs, and runs that go frame by frame.

A program with a state is still a pure function. A *stream* calls it once for each *frame*, which
is a sample of the other inputs. Every state starts at zero, and is then what its output was in the
call before.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tablenet_ir.ir.module import Module
from tablenet_ir.ir.ports import Input, Output
from tablenet_ir.ir.samples import Samples, entry_dtype
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetWarning

Function = Callable[[Sequence[Array]], Sequence[Array]]  # from all inputs to all outputs


@dataclass(frozen=True)
class Recording:
    """A stream as it ran: a `[frames, *shape]` array for every input and for every output."""

    inputs: list[Array]
    outputs: list[Array]


class Wiring:
    """Which output feeds which input. Ports are given by their positions.

    `states` has the output of each input that is a state, and `frames` lists the other inputs.
    `shown` are the outputs that a stream gives: those that are no state, or else all.
    """

    def __init__(self, inputs: Sequence[Input], outputs: Sequence[Output]) -> None:
        self.inputs, self.outputs = inputs, outputs
        fed = {port.state: at for at, port in enumerate(outputs) if port.state}
        self.states = {at: fed[port.label] for at, port in enumerate(inputs) if port.label in fed}
        self.frames = [at for at in range(len(inputs)) if at not in self.states]
        results = [at for at, port in enumerate(outputs) if not port.state]
        self.shown = results or list(range(len(outputs)))

    @classmethod
    def of(cls, module: Module) -> Wiring:
        return cls(module.inputs, module.outputs)

    @property
    def frame_ports(self) -> tuple[Input, ...]:
        return tuple(self.inputs[at] for at in self.frames)

    @property
    def state_ports(self) -> tuple[Input, ...]:
        return tuple(self.inputs[at] for at in self.states)

    @property
    def shown_ports(self) -> tuple[Output, ...]:
        return tuple(self.outputs[at] for at in self.shown)

    def start(self) -> list[Array]:
        """The states before the first frame of one stream."""
        return [np.zeros((1, *port.shape), entry_dtype(port)) for port in self.state_ports]

    def joined(self, frame: Sequence[Array], state: Sequence[Array]) -> list[Array]:
        """All the inputs, in their order."""
        given = dict(zip((*self.frames, *self.states), (*frame, *state), strict=True))
        return [given[at] for at in range(len(given))]

    def next_state(self, outputs: Sequence[Array], state: Sequence[Array]) -> list[Array]:
        """The states after a call, in the shapes and types of those before it."""
        pairs = zip(self.states.values(), state, strict=True)
        return [
            np.ascontiguousarray(outputs[at], old.dtype).reshape(old.shape) for at, old in pairs
        ]

    def _calls(
        self, function: Function, frames: Sequence[Array]
    ) -> Iterator[tuple[list[Array], Sequence[Array]]]:
        """The inputs and outputs of each call in one stream."""
        state = self.start()
        for at in range(len(frames[0])):
            inputs = self.joined([x[at : at + 1] for x in frames], state)
            outputs = function(inputs)
            state = self.next_state(outputs, state)
            yield inputs, outputs

    def record(self, function: Function, frames: Sequence[Array]) -> Recording:
        """Run a stream from its start. Without a state, that is one call on all the frames."""
        if not self.states:
            return Recording(list(frames), list(function(frames)))
        sides = zip(*self._calls(function, frames), strict=True)
        return Recording(*([np.concatenate(x) for x in zip(*s, strict=True)] for s in sides))

    def with_states(self, function: Function, frames: Sequence[Array]) -> list[Array]:
        """All the inputs of a stream: its frames, and the states that it has before each."""
        return self.record(function, frames).inputs if self.states else list(frames)

    def warn_of_given_states(self, samples: Samples, what: str = "the data") -> None:
        """Data that names a state was probably meant to set it, which it does not."""
        for port in self.state_ports if isinstance(samples, Mapping) else ():
            if port.label in samples:
                warnings.warn(
                    f"{port.label!r} in {what} is not used: that input is a state, which starts "
                    "at zero and is carried from each frame to the next",
                    TableNetWarning,
                    stacklevel=3,
                )
