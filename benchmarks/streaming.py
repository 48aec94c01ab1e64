"""The silero_vad model as one closed-loop stream: its decisions, its size on RV32I, and its time.

The first half of the frames calibrates, and the second is scored. ONNX Runtime runs the same frames
on its own states.
"""

from __future__ import annotations

import argparse
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import onnxruntime
from common import SHARED, print_table

import tablenet_ir
from tablenet_ir.backends.c.toolchains.bench import measure
from tablenet_ir.search.metrics import fidelity
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.sizes import format_size

SAMPLE_RATE, STATE_SHAPE, THRESHOLD = 16000, (2, 1, 128), 0.5
TURNS = 15

Stream = Callable[[Array], Array]  # from the frames of a new stream to the chance of speech in each


def on_onnx_runtime(model: Path) -> Stream:
    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 4, 1
    session = onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
    rate = np.array(SAMPLE_RATE)

    def run(frames: Array) -> Array:
        state, chances = np.zeros(STATE_SHAPE, np.float32), []
        for frame in frames[:, None]:
            chance, state = session.run(None, {"input": frame, "state": state, "sr": rate})
            chances.append(chance)
        return np.concatenate(chances)

    return run


def on_backend(module: tablenet_ir.Module, backend: str) -> Stream:
    runner = tablenet_ir.build(module, backend)

    def run(frames: Array) -> Array:
        runner.reset()
        return np.concatenate([runner(frame) for frame in frames[:, None]])

    return run


def microseconds(streams: Mapping[str, Stream], frames: Array) -> dict[str, float]:
    """The median CPU time of this thread for a frame. The streams take turns."""
    turns: dict[str, list[float]] = {name: [] for name in streams}
    for _ in range(TURNS):
        for name, run in streams.items():
            start = time.thread_time()
            run(frames)
            turns[name].append(1e6 * (time.thread_time() - start) / len(frames))
    return {name: statistics.median(times) for name, times in turns.items()}


def quality(chances: Array, right: Array) -> list[str]:
    same = np.sum((chances > THRESHOLD) == (right > THRESHOLD))
    return [f"{same} of {len(right)}", f"{fidelity(chances, right):.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=SHARED)
    parser.add_argument("--only", choices=("rv32i", "host"), help="Print one of the two tables.")
    parser.add_argument(
        "--flash", help="A limit for RV32I, such as 1MiB. Its search takes minutes."
    )
    arguments = parser.parse_args()
    folder = arguments.shared / "cases" / "silero_vad"
    calibration, frames = np.split(np.load(folder / "inputs.npz")["input"], 2)
    peer = on_onnx_runtime(folder / "model.onnx")
    right = peer(frames)

    def compiled(target: str, flash: str | None = None) -> tablenet_ir.Module:
        return tablenet_ir.compile(
            folder / "model.onnx",
            calibration,
            const={"sr": SAMPLE_RATE},
            state={"state": "stateN"},
            target=target,
            flash=flash,
        )

    if arguments.only != "host":
        module = compiled("rv32i", arguments.flash)
        found = measure(module, frames, "rv32i")  # checks each output against the interpreter
        row = [module.header.flags, *quality(on_backend(module, "c")(frames), right)]
        row += [format_size(found.flash_bytes), format_size(found.ram_bytes)]
        row += [f"{found.instructions:,.0f}", f"{found.most_instructions:,}"]
        sizes = ("Flash", "RAM", "Instructions a frame", "At most")
        print_table(("RV32I", "Same decisions", "dB", *sizes), [row])
    if arguments.only != "rv32i":
        module = compiled("host")
        streams = {f"TableNet, {name}": on_backend(module, name) for name in ("tvm", "c")}
        streams["ONNX Runtime, float"] = peer
        cells = {name: quality(run(frames), right) for name, run in streams.items()}
        times = microseconds(streams, frames)
        rows = ([name, *cells[name], f"{times[name]:.0f}"] for name in streams)
        print_table(("Host, one thread", "Same decisions", "dB", "Microseconds a frame"), rows)


if __name__ == "__main__":
    main()
