"""The fidelity of codebooks beside that of evenly spaced codes, at one lookup per input."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

from common import SHARED, Data, print_table

from tablenet_ir.checking.solution import by_default
from tablenet_ir.request import Request
from tablenet_ir.search.judge import Judge
from tablenet_ir.search.settings import Settings

# The models, and whether each ends in a softmax, which is left out.
MODELS = {
    "kws_dscnn": True,
    "cifar_resnet8": True,
    "vww_mobilenet": True,
    "toycar_autoencoder": False,
    "ecg_tcn": False,
}
BITS = (5, 6)
SCORED_SAMPLES = 64
OUTER_LAYERS = Settings(bits=(8,), entry="i16")


def row(shared: Path, name: str) -> list[str]:
    data = Data.load(shared, name)
    request = Request(data.model, data.calibration, settings=OUTER_LAYERS, logits=MODELS[name])
    prepared = request.prepare()
    problem, (seen,) = prepared.problem, prepared.problem.samples
    unseen = data.test[:SCORED_SAMPLES].reshape(-1, *seen.shape[1:]).astype(seen.dtype)
    judge, cells = Judge(prepared.original, [unseen], None), [name]
    for bits in BITS:
        for codebook in ("false", "true"):
            inner = Settings(bits=(bits,), planes=bits, entry="i16", codebook=codebook)
            pins = {node.name: inner for node in problem.topology.layers[1:-1]}
            module = by_default(replace(problem, settings=problem.settings | pins)).module
            cells.append(f"{judge.measure(module).db:.1f}")
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=SHARED)
    shared = parser.parse_args().shared
    headers = [f"{bits} bits, {kind}" for bits in BITS for kind in ("even", "codebook")]
    print_table(("Model", *headers), (row(shared, name) for name in MODELS))


if __name__ == "__main__":
    main()
