"""Searches for the input on which a program takes longest.

Zero digits are skipped, so the time depends on the input, and a busy input can still leave the
later layers idle. The search starts from the slowest sample and from inputs of extreme and random
codes. It then keeps changing some elements of the slowest input so far. What it finds is a real
input, and so a lower limit on the true worst case.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from tablenet_ir.backends.c.output.sources import Sources
from tablenet_ir.backends.c.program.limits import port_limits
from tablenet_ir.backends.c.toolchains.measurement import WorstCase
from tablenet_ir.ir.streams import Wiring
from tablenet_ir.support.arrays import Array

_SECONDS = 3  # of simulation, judged by a simulator's nominal speed so that results repeat
_MOST_ROUNDS, _LARGEST_ROUND, _SMALLEST_ROUND = 12, 48, 4
_FEWEST_CHANGES, _MOST_CHANGES = 0.01, 0.3  # the share of the elements that a variant changes
# The chances that an element is at its highest and at its lowest. Otherwise it is uniform.
_STARTS = ((1.0, 0.0), (0.0, 1.0), (0.0, 0.0), (0.5, 0.5), (0.8, 0.2), (0.5, 0.0))
_CHANGES = (0.5, 0.2)


def search_worst_case(
    sources: Sources,
    samples: Sequence[Array],
    sample_costs: Array,
    costs: Callable[[Sequence[Array]], Array],
    speed: int,
) -> WorstCase:
    """`costs` runs a batch of the model's inputs. `speed` is the cost simulated in a second."""
    random = np.random.default_rng(0)
    module = sources.module
    limits = [
        port_limits(module.scope, sources.inputs, port) for port in Wiring.of(module).frame_ports
    ]
    worst = [x[sample_costs.argmax()] for x in samples]
    most, tried = int(sample_costs.max()), len(sample_costs)

    def drawn(chances: tuple[float, float]) -> list[Array]:
        inputs = []
        for (low, high), like in zip(limits, worst, strict=True):
            dice, uniform = random.random(like.shape), random.uniform(low, high, like.shape)
            cases = [dice < chances[0], dice < sum(chances)]
            inputs.append(np.select(cases, [high, low], uniform).astype(like.dtype))
        return inputs

    def variant() -> list[Array]:
        share = np.exp(random.uniform(np.log(_FEWEST_CHANGES), np.log(_MOST_CHANGES)))
        return [
            np.where(random.random(old.shape) < max(share, 1 / old.size), new, old)
            for new, old in zip(drawn(_CHANGES), worst, strict=True)
        ]

    affordable = _SECONDS * speed // most
    size = int(np.clip(affordable // _MOST_ROUNDS, _SMALLEST_ROUND, _LARGEST_ROUND))
    for turn in range(1 + min(affordable // size, _MOST_ROUNDS)):
        batch = [variant() for _ in range(size)] if turn else list(map(drawn, _STARTS))
        found = costs([np.stack(port) for port in zip(*batch, strict=True)])
        tried += len(batch)
        if found.max() > most:
            worst, most = batch[found.argmax()], int(found.max())
    return WorstCase(most, tried)
