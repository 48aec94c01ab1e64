"""Rewrites that spare a program the memory for a whole sequence."""

from __future__ import annotations

from dataclasses import replace

from tablenet_ir.frontend.graph import End, Graph, Item, Last, Loop, Node, Reshape, Stack, Take
from tablenet_ir.frontend.rewriting import Editor, without_dead_nodes
from tablenet_ir.frontend.running import WholeLoop, with_whole_loops


def take_last_turn(node: Node, editor: Editor) -> Node | None:
    """Reading only the last turn's result does not need the others kept."""
    if not (isinstance(node, Take) and (stack := editor.producer(node.inputs[0], Stack))):
        return None
    end = editor.producer(stack.end, End)
    loop = editor.producer(end.loop, Loop) if end else None
    if loop is None or node.axis != 1 or node.indices != (0 if loop.reverse else loop.turns - 1,):
        return None
    shape = editor.shapes[node.name]
    return Reshape(node.name, (editor.insert(Last(stack.name, stack.inputs), shape[1:]),), shape)


def join_loops(graph: Graph) -> Graph:
    """Make one loop of two where the second takes each turn's result from the first.

    The layers of a recurrent network then take turns, and no sequence is stored between them.
    """
    while True:
        loops = [step for step in with_whole_loops(graph) if isinstance(step, WholeLoop)]
        pairs = ((a, b) for at, b in enumerate(loops) for a in loops[:at])
        joined = next(filter(None, (_joined(graph, *pair) for pair in pairs)), None)
        if joined is None:
            return graph
        graph = joined


def _joined(graph: Graph, first: WholeLoop, second: WholeLoop) -> Graph | None:
    if (first.start.turns, first.start.reverse) != (second.start.turns, second.start.reverse):
        return None
    stacked = {node.name: node.inputs[0] for node in first.exits if isinstance(node, Stack)}
    renames = {
        node.name: stacked[node.inputs[0]]
        for node in second.body
        if isinstance(node, Item) and node.inputs[0] in stacked
    }
    if not renames:
        return None
    # What needs the first loop to have ended has to wait for the second now, so cannot feed it.
    waiting = {first.end.name}
    for node in graph.nodes:
        if node.name not in renames and not waiting.isdisjoint(node.inputs):
            waiting.add(node.name)
    own = (*second.body, second.end)
    operands = [node.inputs[0] for node in second.exits]
    if not waiting.isdisjoint([*(node.name for node in own), *operands]):
        return None

    renames |= {second.start.name: first.start.name, second.end.name: first.end.name}
    end = replace(first.end, inputs=(*first.end.inputs, *second.end.inputs[1:]))
    waiting.add(second.end.name)
    early: list[Node] = [first.start]
    late: list[Node] = [end]
    for node in graph.nodes:
        if node.name in renames or node in (first.start, first.end):
            continue
        if waiting.isdisjoint(node.inputs):
            early.append(node)
        else:
            waiting.add(node.name)
            late.append(node)
    nodes = (replace(n, inputs=tuple(renames.get(x, x) for x in n.inputs)) for n in early + late)
    return without_dead_nodes(replace(graph, nodes=tuple(nodes)))
