"""Times a program on this machine, beside the model that it was compiled from."""

from __future__ import annotations

import math
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tablenet_ir.backends.registry import make_engine
from tablenet_ir.backends.runner import Runner
from tablenet_ir.backends.stream import make_runner
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.ports import Input
from tablenet_ir.ir.samples import Samples, conform
from tablenet_ir.ir.streams import Wiring
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.optional import needing

if TYPE_CHECKING:
    from tablenet_ir.frontend.loading import ModelSource

Job = Callable[[], object]
Contender = Callable[[Sequence[Array]], Job]  # prepares a batch, which is not timed

_SAMPLES_PER_TURN = 512
_MOST_BATCH_BYTES = 2**31


@dataclass(frozen=True)
class Timing:
    """Median seconds per sample, from NumPy in to NumPy out."""

    batch: int
    program: float
    reference: float | None


def bench(
    module: Module,
    samples: Samples,
    reference: ModelSource | None = None,
    *,
    backend: str = "tvm",
    threads: int = 1,
    batches: Sequence[int] = (1, 256),
    seconds: float = 2.0,
    max_table_bytes: str | int | None = None,
) -> list[Timing]:
    """One timing per batch size, each of about `seconds`. ONNX Runtime runs `reference`.

    A program with states is timed frame by frame, so only at a batch of 1.
    """
    wiring = Wiring.of(module)
    arrays = conform(wiring.frame_ports, samples)
    if not len(arrays[0]):
        raise TableNetError("the data holds no samples to time")
    if not 0 <= seconds < math.inf:
        raise TableNetError(f"seconds must be a number from 0 up, not {seconds}")
    most = max(_MOST_BATCH_BYTES // sum(x[:1].nbytes for x in arrays), 1)
    for batch in batches:
        if not 1 <= batch <= most:
            raise TableNetError(f"a batch must hold from 1 to {most:,} samples, not {batch}")
    settings = (module, backend, threads, max_table_bytes)
    contenders = {"program": program_contender(make_runner(*settings))}
    if wiring.states:  # ONNX Runtime is handed the states that the program reaches
        engine = make_engine(*settings)
        arrays, batches = wiring.with_states(engine, [x[:_SAMPLES_PER_TURN] for x in arrays]), (1,)
        on_frames = contenders["program"]
        contenders["program"] = lambda inputs: on_frames([inputs[at] for at in wiring.frames])
    if reference is not None:
        from tablenet_ir.evaluation.recorded_model import model_as_compiled  # brings onnx

        model = model_as_compiled(module, reference)
        contenders["reference"] = OnnxContender(model, module.inputs, threads)
    timings = []
    for batch in batches:
        times = race(contenders, arrays, batch, seconds)
        timings.append(Timing(batch, times["program"], times.get("reference")))
    return timings


def race(
    contenders: Mapping[str, Contender], arrays: Sequence[Array], batch: int, seconds: float
) -> dict[str, float]:
    """Median seconds per sample. The contenders take turns on the same varied batches.

    The next turn goes to the one that has had the least time, until each has had its share.
    """
    count, share = len(arrays[0]), seconds / len(contenders)
    starts = range(0, min(count, _SAMPLES_PER_TURN), batch)
    inputs = [[x[np.arange(at, at + batch) % count] for x in arrays] for at in starts]
    jobs = {name: [prepare(xs) for xs in inputs] for name, prepare in contenders.items()}
    for listed in jobs.values():
        # Warm up. A contender that is too slow for all the batches keeps the first few.
        deadline = time.perf_counter() + share / 2
        for done, job in enumerate(listed, 1):
            job()
            if time.perf_counter() >= deadline:
                del listed[done:]
    turns: dict[str, list[float]] = {name: [] for name in jobs}
    spent = dict.fromkeys(jobs, 0.0)
    while not all(turns.values()) or min(spent.values()) < share:
        name = min(jobs, key=lambda name: (bool(turns[name]), spent[name]))
        turns[name].append(_mean_time(jobs[name]))
        spent[name] += turns[name][-1] * len(jobs[name])
    return {name: statistics.median(times) / batch for name, times in turns.items()}


def _mean_time(jobs: Sequence[Job]) -> float:
    start = time.perf_counter()
    for job in jobs:
        job()
    return (time.perf_counter() - start) / len(jobs)


def program_contender(runner: Runner) -> Contender:
    return lambda arrays: partial(runner, arrays[0] if len(arrays) == 1 else arrays)


class OnnxContender:
    """ONNX Runtime with nothing around `run`. A model of fixed batch size is run repeatedly."""

    def __init__(self, model: ModelSource, ports: Sequence[Input], threads: int = 1) -> None:
        with needing("onnxruntime"):
            import onnxruntime

        from tablenet_ir.frontend.loading import describe, load_model
        from tablenet_ir.frontend.signature import declare, true_inputs
        from tablenet_ir.frontend.standard import in_standard_operators

        proto, self._name, self._ports = load_model(model), describe(model), ports
        values = true_inputs(proto.graph)
        if len(values) != len(ports):
            raise TableNetError(
                f"{self._name} takes {len(values)} inputs, but the program takes {len(ports)}"
            )
        self._declared = {
            value.name: declare(value, (1, *port.shape))
            for value, port in zip(values, ports, strict=True)
        }
        options = onnxruntime.SessionOptions()
        options.log_severity_level, options.intra_op_num_threads = 4, threads
        # Its threads would otherwise go on spinning while the next contender runs.
        options.add_session_config_entry("session.force_spinning_stop", "1")
        try:
            self._session = onnxruntime.InferenceSession(
                in_standard_operators(proto).SerializeToString(), options, ["CPUExecutionProvider"]
            )
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            raise TableNetError(f"ONNX Runtime cannot load {self._name}: {error}") from None

    def __call__(self, arrays: Sequence[Array]) -> Job:
        count, sizes = len(arrays[0]), next(iter(self._declared.values())).sizes
        fixed = sizes[0] if sizes and isinstance(sizes[0], int) else None
        choices = [1] if any(port.stacked for port in self._ports) else [fixed or count, 1]
        for rows in choices:
            feeds = [
                self._feeds(arrays, np.arange(at, at + rows) % count)
                for at in range(0, count, rows)
            ]
            try:
                self._session.run(None, feeds[0])
            except Exception as error:  # as above
                fault = error
            else:
                run = partial(self._session.run, None)
                return partial(run, feeds[0]) if len(feeds) == 1 else partial(_each, run, feeds)
        raise TableNetError(f"ONNX Runtime cannot run {self._name}: {fault}")

    def _feeds(self, arrays: Sequence[Array], chosen: Array) -> dict[str, Array]:
        feeds = {}
        for (name, declared), x in zip(self._declared.items(), arrays, strict=True):
            has_batch_axis = len(declared.sizes) == x.ndim
            feeds[name] = np.array(x[chosen if has_batch_axis else chosen[0]], declared.dtype)
        return feeds


def _each(run: Callable[[Any], object], feeds: Sequence[Any]) -> list[object]:
    return list(map(run, feeds))
