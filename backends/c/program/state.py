"""Takes the states out of `in` and `out`, and keeps their codes in a struct of the caller's."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from tablenet_ir.backends.c.code.formula import Formula
from tablenet_ir.backends.c.code.memory import Buffer, View
from tablenet_ir.backends.c.kernels import steps
from tablenet_ir.backends.c.program.interface import Segment, Side
from tablenet_ir.backends.c.program.values import Values
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.ports import Port
from tablenet_ir.ir.streams import Wiring
from tablenet_ir.ir.types import Info


@dataclass(frozen=True)
class State:
    """The struct's codes as a step finds them and as it leaves them, in one layout.

    A segment of `before` has no name if nothing reads that state.
    """

    before: Side
    after: Side


def split_state(module: Module, inputs: Side, outputs: Side) -> tuple[Side, Side, State | None]:
    """What is left for `in` and `out`, and the state, if the module has one."""
    wiring = Wiring.of(module)
    if not wiring.states:
        return inputs, outputs, None
    before, after = [], []
    for given, returned in wiring.states.items():
        port, last = module.inputs[given], outputs.segments[returned]
        first = next((s for s in inputs.segments if s.port == port and s.name), None)
        codes = Info.integer(port.shape, min(last.info.min, 0), max(last.info.max, 0))
        before.append(first or Segment("", codes, 0, port, 0, None))
        after.append(replace(last, info=before[-1].info))
    ports = wiring.frame_ports
    frames = [segment for segment in inputs.segments if segment.port in ports]
    # C has no empty arrays, so one element stands in for frames that nothing reads.
    frames = frames or [Segment("", Info.integer((), 0, 0), 0, ports[0], 0, None)]
    shown = [outputs.segments[at] for at in wiring.shown]
    state = State(_packed(before, wiring.state_ports), _packed(after, [s.port for s in after]))
    return _packed(frames, ports), _packed(shown, wiring.shown_ports), state


def _packed(segments: Iterable[Segment], ports: Iterable[Port]) -> Side:
    """The segments one after the other, and the floats of these ports likewise."""
    float_offsets, floats = {}, 0
    for port in ports:
        float_offsets[port] = floats
        floats += math.prod(port.shape)
    placed, offset = [], 0
    for segment in segments:
        placed.append(replace(segment, offset=offset, float_offset=float_offsets[segment.port]))
        offset += segment.info.size
    return Side(tuple(placed), floats)


def read_state(values: Values, state: State) -> Buffer:
    """Make the values in the caller's struct known, and give the buffer that holds them."""
    held = Buffer(state.before.dtype, state.before.size, "state->codes", unchecked=True)
    for segment in state.before.segments:
        values.define(segment.name, View.of(held, segment.info.shape, segment.offset))
    return held


def write_state(values: Values, state: State, held: Buffer) -> None:
    """Add the last steps, which overwrite the struct.

    Any new state may still read any old one, so all go to the arena before the first is copied.
    """
    staged = []
    for segment in state.after.segments:
        view = values.strided(segment.name)
        if view.buffer.unchecked:  # still the caller's own memory
            view = values.allocate_for(segment.name)
            values.store(segment.name, view)
        staged.append(view)
    for segment, view in zip(state.after.segments, staged, strict=True):
        place = View.of(held, segment.info.shape, segment.offset)
        steps.store(values.unit, f"{segment.name}: state", Formula.of(view), place)
