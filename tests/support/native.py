"""Layers that press on the TVM kernels, and ways to run and read code for each instruction set."""

import contextlib
import math
import subprocess
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from support import require_tools
from support.programs import random_inputs
from tablenet_ir.backends import tvm as backend
from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.backends.tvm.code.isa import find_isa
from tablenet_ir.backends.tvm.kernels import choice
from tablenet_ir.backends.tvm.program import lower
from tablenet_ir.backends.tvm.program.link import link
from tablenet_ir.ir import ops, recipes
from tablenet_ir.ir.builder import Builder
from tablenet_ir.ir.ports import Input, Output
from tablenet_ir.ir.sums import emit_sum, plane_terms
from tablenet_ir.ir.types import Scalar

_NEEDS = {"avx512": "+avx512vl", "avx2": "+avx2", "x86-64": "+sse2"}


def layer(shape, outputs, *, x="u4", peak=100, weights=None, then=(), **settings):
    """One layer, with entries up to `peak`. `window` and `scatter` are attributes of those ops."""
    builder, scalar = Builder(), Scalar.parse(x)
    window, scatter = settings.pop("window", None), settings.pop("scatter", None)
    groups, planes = settings.get("groups", 1), settings.setdefault("planes", scalar.bits)
    value = builder.add(Input("%x", scalar, shape))
    if window:
        value = builder.add(ops.Window("%w", value, groups=groups, **window))
    size = (outputs, builder.scope.values[value].shape[-1] // groups)
    data = np.random.default_rng(0).uniform(-1, 1, size) if weights is None else weights
    data = builder.const("@w", np.resize(data, size).astype(np.float32))
    scale = peak / (2**planes - 1) / max(settings.get("chunk", (1,)))
    table = builder.add(recipes.Linear("@t", None, data, scale=scale, **settings))
    terms = plane_terms(table, scalar.bits, planes, scalar.kind == "i")
    value = emit_sum(builder, "%l", value, terms)
    if scatter:
        value = builder.add(ops.OverlapAdd("%o", value, groups=groups, **scatter))
    for step in then:
        if callable(step):
            value = step(builder, value)
            continue
        kind, operands, attributes = step
        value = builder.add(kind(builder.fresh("%v"), value, *operands, **attributes))
    return builder.finish([Output(value, Scalar("i", 32), builder.scope.values[value].shape)])


@contextlib.contextmanager
def preferring(kernel):
    """Use "rows" or "registers" wherever it can serve. The cache key knows nothing of this."""

    def choose(scope, fused, isa):
        if kernel == "registers" and choice.fits_registers(scope, fused):
            return 1
        return math.inf if choice.fits_rows(scope, fused) else None

    with (
        mock.patch.object(lower, "choose", choose),
        mock.patch("tablenet_ir.backends.tvm.runtime.cache.load", return_value=None),
        mock.patch("tablenet_ir.backends.tvm.runtime.cache.store"),
    ):
        yield


def compiled(module, target):
    """The linked program and its runtime module."""
    target = backend.find_target(target)
    linked = link(lower.lower(module, find_isa(target)), "main")
    return linked, linked.compile(target)


def engine_for(module, target, folder):
    if target == "aarch64":
        return _emulated(module, folder)
    if target != "host" and _NEEDS[target] not in backend.find_target().attrs["mattr"]:
        pytest.skip(f"this CPU cannot run {target} code")
    return backend.build(module, target=target)


def assert_same_bits(module, engine, counts=(1, 9, 70)):
    interpreter = Interpreter(module)
    for count in counts:
        inputs = random_inputs(module, count, seed=count)
        for got, wanted in zip(engine(inputs), interpreter(inputs), strict=True):
            np.testing.assert_array_equal(got, wanted, strict=True)


def _emulated(module, folder):
    from tvm_ffi import libinfo

    require_tools("aarch64-linux-gnu-gcc", "qemu-aarch64")
    linked, code = compiled(module, "aarch64")
    code.write_to_file(str(folder / "program.o"))
    includes = [f"-I{libinfo.find_include_path()}", f"-I{libinfo.find_dlpack_include_path()}"]
    sources = [Path(__file__).with_name("call_packed.c"), folder / "program.o"]
    command = ["aarch64-linux-gnu-gcc", "-static", *includes, *sources, "-lm"]
    subprocess.run([*command, "-o", folder / "program"], check=True)

    def run(inputs):
        ports = linked.program.ports[len(inputs) :]
        outputs = [np.zeros((len(inputs[0]), *port.shape), port.dtype) for port in ports]
        arrays = [*inputs, linked.constants, *outputs, np.zeros(linked.arena_bytes, np.uint8)]
        headers = [["iuf".index(a.dtype.kind), a.itemsize, a.ndim, *a.shape] for a in arrays]
        pairs = zip(headers, arrays, strict=True)
        given = b"".join(np.array(header, np.int64).tobytes() + a.tobytes() for header, a in pairs)
        command = ["qemu-aarch64", folder / "program"]
        written = subprocess.run(command, input=given, stdout=subprocess.PIPE, check=True).stdout
        starts = np.cumsum([0, *(a.nbytes for a in arrays)])[len(inputs) + 1 :]
        pairs = zip(outputs, starts, strict=False)
        return [np.frombuffer(written, y.dtype, y.size, at).reshape(y.shape) for y, at in pairs]

    return run
