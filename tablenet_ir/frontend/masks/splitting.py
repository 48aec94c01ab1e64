"""Follows the ordinary part and the mask of a tensor separately through the nodes that allow it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.masks.finding import Finder, is_mask
from tablenet_ir.frontend.masks.sizes import Sizes
from tablenet_ir.frontend.masks.writing import Part, Writer
from tablenet_ir.frontend.selection import HUGE, Gate
from tablenet_ir.support.arrays import Array


@dataclass(frozen=True)
class Split:
    """A tensor as the sum of two parts. The mask is in the stand-ins of `Sizes`."""

    ordinary: Part
    mask: Part


class Splitter:
    """`splits` has the two parts of each tensor with a mask that has been visited."""

    def __init__(self, writer: Writer, finder: Finder, sizes: Sizes) -> None:
        self.writer, self.finder, self.sizes = writer, finder, sizes
        self.splits: dict[str, Split] = {}

    def of(self, name: str) -> Split:
        return self.splits.get(name, Split(name, None))

    def visit(self, node: g.Node) -> Split:
        """The parts of a node's result. It neither compares nor reduces."""
        writer, shape = self.writer, self.writer.shapes[node.name]
        match node:
            case g.Constant():
                ordinary, mask = self._apart(node.value)
                return Split(writer.constant(ordinary, shape), writer.constant(mask, shape))
            case g.Affine():
                return self._affine(node)
            case g.Binary(kind="add" | "subtract"):
                a, b = map(self.of, node.inputs)
                # Masks can cancel, as in `x - max(x)`, but what they absorbed does not come back.
                first = (
                    self.unabsorbed(a, a.mask) if node.kind == "subtract" and b.mask else a.ordinary
                )
                return Split(
                    writer.sum(node.kind, first, b.ordinary), writer.sum(node.kind, a.mask, b.mask)
                )
            case g.Binary() | Gate():
                name, condition = sorted(node.inputs, key=lambda name: name not in self.splits)
                x = self.of(name)
                return Split(writer.gated(x.ordinary, condition), writer.gated(x.mask, condition))
            case g.Clip():
                x, floor = self.of(node.inputs[0]), float(self.sizes.stand_in(node.low))
                clip = replace(node, low=floor)
                return Split(
                    x.ordinary, x.mask and writer.node(clip, (x.mask,), writer.shapes[x.mask])
                )
        parts = [self.of(name) for name in node.inputs]
        movers = (node, node)
        if isinstance(node, g.Pad):
            ordinary, mask = self._apart(np.asarray(node.value))
            movers = replace(node, value=float(ordinary)), replace(node, value=float(mask))
        return Split(
            self._moved(movers[0], [part.ordinary for part in parts]),
            self._moved(movers[1], [part.mask for part in parts]),
        )

    def unabsorbed(self, x: Split, mask: Part) -> Part:
        """The ordinary part, without the places where float32 loses it in a sum with `mask`."""
        if mask is None or math.isinf(self.sizes.absorbing):
            return x.ordinary
        return self.writer.gated(
            x.ordinary, self.writer.compared(mask, "greater", -self.sizes.absorbing)
        )

    def _apart(self, constant: Array) -> tuple[Array, Array]:
        huge = np.abs(constant) >= HUGE
        return np.where(huge, 0, constant), np.where(huge, self.sizes.stand_in(constant), 0)

    def _affine(self, node: g.Affine) -> Split:
        writer, shape, x = self.writer, self.writer.shapes[node.name], self.of(node.inputs[0])
        ordinary, mask = self._apart(node.offset)
        if self.finder.scales_a_switch(node):
            small, huge = self._apart(node.scale)
            return Split(
                writer.affine(x.ordinary, small, ordinary, shape),
                writer.affine(x.ordinary, huge, mask, shape),
            )
        if not is_mask(node.offset):
            ordinary, mask = node.offset, np.zeros(())
        return Split(
            writer.affine(x.ordinary, node.scale, ordinary, shape),
            writer.affine(x.mask, node.scale, mask, shape),
        )

    def _moved(self, node: g.Node, parts: list[Part]) -> Part:
        writer = self.writer
        if not any(parts) and not (isinstance(node, g.Pad) and node.value):
            return None
        pairs = zip(parts, node.inputs, strict=True)
        inputs = tuple(writer.expanded(part, writer.shapes[name]) for part, name in pairs)
        return writer.tidied(writer.node(node, inputs, writer.shapes[node.name]))
