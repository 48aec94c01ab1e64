"""What the generated C has to compute, according to the interpreter."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tablenet_ir.backends.c.output.sources import Sources
from tablenet_ir.backends.c.program.interface import Side
from tablenet_ir.backends.c.program.limits import port_limits
from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.ir.streams import Wiring
from tablenet_ir.support.arrays import Array

_KNOWN_ANSWER_TRIES = 4
KNOWN_ANSWER_FRAMES = 3  # a self-test repeats its input, so that the answer depends on the state


def reference_codes(sources: Sources, inputs: Sequence[Array]) -> tuple[Array, Array]:
    """What `net_run` takes and has to give, by the interpreter: one row per sample each.

    With states, the samples are the frames of one stream through `net_step`.
    """
    interpreter, count = Interpreter(sources.module), len(inputs[0])
    inputs = Wiring.of(sources.module).with_states(interpreter, inputs)
    sides: list[tuple[Side, Array]] = [
        (side, np.zeros((count, side.size), side.dtype))
        for side in (sources.inputs, sources.outputs)
    ]
    for first in range(0, count, interpreter.step):
        part = slice(first, first + interpreter.step)
        for name, value in interpreter.trace([x[part] for x in inputs], in_loops=False):
            for side, codes in sides:
                for segment in side.segments:
                    if segment.name == name:
                        codes[part, segment.span] = value.reshape(len(value), -1)
    return sides[0][1], sides[1][1]


def known_answer(sources: Sources) -> tuple[Array, Array]:
    """Input codes for a self-test, and their output codes. The same module gives the same ones.

    Random inputs read rows from all over the tables. Of a few, the one with the most different
    outputs is taken, since a saturated output would hide a fault.
    """
    random, inputs = np.random.default_rng(0), []
    for port in Wiring.of(sources.module).frame_ports:
        low, high = port_limits(sources.module.scope, sources.inputs, port)
        drawn = random.uniform(low, high, (_KNOWN_ANSWER_TRIES, *port.shape))
        is_float = port.scalar.is_float
        inputs.append(drawn.astype(np.float32) if is_float else np.rint(drawn).astype(np.int32))
    if sources.state:
        frames = [np.repeat(x[:1], KNOWN_ANSWER_FRAMES, axis=0) for x in inputs]
        codes, expected = reference_codes(sources, frames)
        return codes[-1], expected[-1]
    codes, expected = reference_codes(sources, inputs)
    best = np.argmax([len(np.unique(row)) for row in expected])
    return codes[best], expected[best]
