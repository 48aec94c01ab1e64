"""The kinds of CPU that the host cost model knows, each with its vectors and its measured rates.

`benchmarks/host_model.py` fits the rates to the machine that it runs on, and prints them.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Cpu:
    """`nanoseconds` has the time of each thing that the cost model counts in a layer."""

    vector_bytes: int
    registers: int  # for vectors
    row_vectors: int  # the most vectors of a row that are summed at once
    list_lanes: int  # indices that are listed at once
    register_bits: int  # the most index bits that one shuffle takes
    shuffles_words: bool  # if not, a 16-bit entry takes a shuffle for each of its bytes
    element_nanoseconds: float  # for an element of an op outside the layers, or of an encoder
    nanoseconds: Mapping[str, float]


# The rates are those of a Zen 4.
AVX512 = Cpu(
    vector_bytes=64,
    registers=32,
    row_vectors=12,
    list_lanes=16,
    register_bits=6,
    shuffles_words=True,
    element_nanoseconds=0.05,
    nanoseconds={
        "layer": 34,
        # The row kernel, and the ops before it where they cannot be fused
        "window element": 0.23,
        "index element": 0.5,
        "listed vector": 0.85,
        "listed element": 0.41,
        "loop": 1.8,
        "mispredicted loop": 5.5,
        "row": 0.25,
        "vector": 0.27,
        "plain vector": 0.09,
        "sum": 0.05,
        "scattered sum": 0.074,
        "cold line": 0.34,
        "far row": 0.95,
        "line from L2": 0.19,
        "line from L3": 0.28,
        "line from memory": 2.6,
        # The register kernel
        "transposed element": 0.034,
        "digit": 0.15,
        "joined digit": 0.17,
        "shuffle": 0.37,
        "double shuffle": 0.42,
        "blend": 0.34,
        "gather": 13,
        "widening": 1.1,
        "finished vector": 1.1,
        "table line": 0.2,
    },
)

# The rates are those of a Zen 3.
AVX2 = Cpu(
    vector_bytes=32,
    registers=16,
    row_vectors=6,
    list_lanes=8,
    register_bits=4,
    shuffles_words=False,
    element_nanoseconds=0.3,
    nanoseconds={
        "layer": 150,
        "window element": 0.25,
        "index element": 0.6,
        "listed vector": 2.7,
        "listed element": 0.65,
        "loop": 1.3,
        "mispredicted loop": 7.8,
        "row": 0.3,
        "vector": 0.16,
        "plain vector": 0.0052,
        "sum": 0.12,
        "scattered sum": 0.015,
        "cold line": 0.58,
        "far row": 4.7,
        "line from L2": 0.53,
        "line from L3": 0,
        "line from memory": 17,
        "transposed element": 0.037,
        "digit": 0.046,
        "joined digit": 0.27,
        "shuffle": 0.43,
        "double shuffle": 0.82,
        "blend": 0.088,
        "gather": 13,
        "widening": 0.91,
        "finished vector": 0,
        "table line": 2,
    },
)
