"""Why one node of a model cannot be imported."""

from __future__ import annotations


class Unsupported(Exception):
    """A valid node that has no table form. A malformed node raises `ValueError` instead."""


class NotConstant(Unsupported):
    """A node that needs a constant where it has `tensor`, which depends on the model's inputs."""

    def __init__(self, reason: str, tensor: str) -> None:
        super().__init__(reason)
        self.tensor = tensor


class MixesSamples(Unsupported):
    """A node whose result for one sample depends on the others, or on its place among them."""

    def __init__(self) -> None:
        super().__init__("it mixes the samples of a batch")


def unknown_operator(name: str) -> Unsupported:
    """The refusal of an operator that has no function."""
    if name.startswith("ai.onnx.ml.TreeEnsemble"):
        return Unsupported("tree ensembles are out of scope: they have no products to tabulate")
    return Unsupported("the operator is not supported")


def refuse_if(condition: object, reason: str) -> None:
    if condition:
        raise Unsupported(reason)


def expect(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(fault)
