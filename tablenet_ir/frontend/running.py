"""Runs a float graph: node by node, and a loop's nodes once for each turn."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.support.arrays import Array

# Computes a tensor in place of its node, from the node's operands. An input is its own operand.
# Inside a loop it is called once for each turn.
Change = Callable[..., Array]
Changes = Mapping[str, Change]

# Where only a loop's last turn is read, a change is tried on this many turns before it. That guides
# choices well enough. The finished program is always checked on whole sequences.
_TURNS_THAT_MATTER = 256


@dataclass(frozen=True, eq=False)
class WholeLoop:
    """All the nodes of one loop. `body` has its items and carried tensors too."""

    start: g.Loop
    body: Sequence[g.Node]
    end: g.End
    exits: Sequence[g.Exit]

    @property
    def positions(self) -> range:
        return range(self.start.turns)[:: -1 if self.start.reverse else 1]

    @property
    def stacked(self) -> set[str]:
        """The tensors of which every turn's value leaves the loop."""
        return {node.inputs[0] for node in self.exits if isinstance(node, g.Stack)}

    @property
    def inputs(self) -> set[str]:
        """The tensors from outside that the loop reads."""
        own = {node.name for node in (self.start, *self.body, self.end)}
        return {name for node in (*self.body, self.end, *self.exits) for name in node.inputs} - own


def with_whole_loops(graph: g.Graph) -> list[g.Node | WholeLoop]:
    """The nodes in an order to run them in, with each loop as one step in the place of its end."""
    bodies: dict[str, list[g.Node]] = defaultdict(list)  # by loop
    exits: dict[str, list[g.Exit]] = defaultdict(list)  # by end
    starts = {node.name: node for node in graph.nodes if isinstance(node, g.Loop)}
    steps: list[g.Node | WholeLoop] = []
    for node in graph.nodes:
        if loop := graph.loops.get(node.name):
            bodies[loop.name].append(node)
        elif isinstance(node, g.Exit):
            exits[node.end].append(node)
        elif isinstance(node, g.End):
            steps.append(WholeLoop(starts[node.loop], bodies[node.loop], node, exits[node.name]))
        elif not isinstance(node, g.Loop):
            steps.append(node)
    return steps


def trace(graph: g.Graph, xs: Sequence[Array], in_loops: bool) -> Iterator[tuple[str, Array]]:
    """See `Graph.trace`."""
    live = {p.tensor: np.asarray(x, np.float32) for p, x in zip(graph.inputs, xs, strict=True)}
    yield from list(live.items())
    steps, count = with_whole_loops(graph), len(xs[0])
    last_use = {name: step for step in steps for name in step.inputs}
    for step in steps:
        if isinstance(step, WholeLoop):
            found = _run_loop(graph, step, step.positions, live, count, {}, in_loops)
        else:
            y = np.asarray(step.evaluate(*(live[name] for name in step.inputs)), np.float32)
            found = {step.name: np.broadcast_to(y, (count, *y.shape[1:]))}
        yield from found.items()
        live |= {name: y for name, y in found.items() if name in last_use}
        for name in set(step.inputs):
            if last_use[name] is step:
                del live[name]


def rerun(graph: g.Graph, clean: Mapping[str, Array], changes: Changes) -> dict[str, Array]:
    """The new values of the tensors outside loops that some changes reach.

    `clean` has every tensor of the unchanged graph, as `trace` gives them.
    """
    ports = [port.tensor for port in graph.inputs]
    changed = {name: changes[name](clean[name]) for name in ports if name in changes}
    for step in with_whole_loops(graph):
        nodes = (*step.body, *step.exits) if isinstance(step, WholeLoop) else (step,)
        if changed.keys().isdisjoint(step.inputs) and not any(n.name in changes for n in nodes):
            continue
        known = {name: changed.get(name, clean[name]) for name in step.inputs}
        if isinstance(step, WholeLoop):
            positions = step.positions
            if len(positions) > _TURNS_THAT_MATTER and not step.stacked:
                positions = positions[-_TURNS_THAT_MATTER:]
                for name in step.end.handed:
                    known[name] = clean[name][:, positions[0]]
            changed |= _run_loop(
                graph, step, positions, known, len(clean[ports[0]]), changes, False
            )
        else:
            y = changes.get(step.name, step.evaluate)(*(known[name] for name in step.inputs))
            changed[step.name] = np.asarray(y, np.float32)
    return changed


def _run_loop(
    graph: g.Graph,
    loop: WholeLoop,
    positions: range,
    outer: Mapping[str, Array],
    count: int,
    changes: Changes,
    in_loops: bool,
) -> dict[str, Array]:
    """The tensors that leave a loop, after those inside it if they are asked for.

    A run that skips the first turns finds in `outer` what is carried into its own first one.
    """
    turns, handed, mark = loop.start.turns, loop.end.handed, np.zeros(count, np.float32)
    recorded = loop.stacked | {node.name for node in loop.body if in_loops}
    # Turns come first here, so that each is written in one piece.
    stacks = {name: np.empty((turns, count, *graph.shapes[name]), np.float32) for name in recorded}
    work = [(node, changes.get(node.name, node.evaluate)) for node in loop.body]
    carries = (node for node in loop.body if isinstance(node, g.Carry))
    carried = {node.name: outer.get(node.name, outer[node.inputs[0]]) for node in carries}
    live = dict(outer)
    for position in positions:
        for node, evaluate in work:
            if isinstance(node, g.Item):
                y = evaluate(outer[node.inputs[0]][:, position], mark)
            elif isinstance(node, g.Carry):
                y = evaluate(carried[node.name], mark)
            else:
                y = evaluate(*[live[name] for name in node.inputs])
            live[node.name] = np.asarray(y, np.float32)
        for name, stack in stacks.items():
            stack[position] = live[name]
        carried = {name: live[following] for name, following in handed.items()}

    found = dict.fromkeys((loop.start.name, loop.end.name), mark)
    for node in loop.body if in_loops else ():
        shape = graph.shapes[node.name] or (1,)  # or else the turns would pass for channels
        found[node.name] = stacks[node.name].swapaxes(0, 1).reshape(count, turns, *shape)
    for node in loop.exits:
        name = node.inputs[0]
        x = stacks[name].swapaxes(0, 1) if isinstance(node, g.Stack) else live[name]
        found[node.name] = np.asarray(changes.get(node.name, node.evaluate)(x, mark), np.float32)
    return found
