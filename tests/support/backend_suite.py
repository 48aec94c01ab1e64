"""The tests that every backend has to pass: it gives the interpreter's bits.

tests/backends runs them on each backend in the registry. To run them on a variant of a backend as
well, derive a class from `BackendSuite` and give it a `backend` fixture.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from c.networks import layer

from support.edge_programs import PROGRAMS
from support.programs import random_inputs, random_program
from tablenet_ir import TableNetError, parse
from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.ir import ops
from tablenet_ir.ir.sums import find_sums


def beyond(backend, module):
    """The ops that a backend which does not take every op has to name when it refuses a program."""
    if backend.takes_every_op:
        return set()
    module = module.pruned()
    in_sums = {name for total in find_sums(module).values() for name in total.members}
    kinds = (ops.Encode, ops.Round, ops.Loop, ops.Gather)
    return {op.mnemonic for op in module.ops if isinstance(op, kinds) and op.name not in in_sums}


def assert_same_bits(backend, module, inputs):
    if refused := beyond(backend, module):
        with pytest.raises(TableNetError) as refusal:
            backend.build(module)
        assert all(f" {name} " in str(refusal.value) for name in refused)
        return
    results = zip(backend.build(module)(inputs), Interpreter(module)(inputs), strict=True)
    for got, expected in results:
        np.testing.assert_array_equal(got, expected, strict=True)


class BackendSuite:
    @pytest.mark.parametrize("seed", range(40))
    def test_generated_programs(self, backend, seed):
        module = random_program(seed, floats=backend.takes_floats and seed % 2 == 1)
        assert_same_bits(backend, module, random_inputs(module))

    @pytest.mark.parametrize("sign", [1, -1])
    @pytest.mark.parametrize(
        ("entry", "peak", "inputs"),
        [("i4", 7, 17), ("i4", 7, 18), ("i4", 7, 700), ("i8", 127, 257), ("i8", 127, 258),
         ("i16", 2047, 16), ("i16", 2048, 16), ("i16", 2048, 50), ("i16", 32767, 3)],
    )  # fmt: skip
    def test_lanes_hold_the_worst_input(self, backend, entry, peak, inputs, sign):
        """Every row is at its extreme, in counts on either side of what a lane holds."""
        weights = sign * np.array([1, 1, -1, 1, -1, -1, 1, 1, 1])[:, None]
        module, _, _ = layer(
            (inputs,),
            9,
            bits=2,
            planes=1,
            entry=entry,
            peak=peak,
            weights=weights,
            requantize=False,
        )
        assert_same_bits(backend, module, random_inputs(module))

    @pytest.mark.parametrize("name", PROGRAMS)
    def test_hand_written_programs(self, backend, name):
        module = parse("lut.module 1\n" + PROGRAMS[name])
        assert_same_bits(backend, module, random_inputs(module))

    @pytest.mark.parametrize("kind", ["i32", "f32"])
    def test_minifloat_encoding(self, backend, kind):
        formats = [("e5m10", "true", 15), ("e7m10", "false", -48)]
        formats += [("e2m0", "true", 48), ("e4m3", "false", 0)]
        lines = [
            f'%y{n} = encode %x {{format = "{format}", signed = {signed}, shift = {shift}}}'
            for n, (format, signed, shift) in enumerate(formats)
        ]
        body = "\n".join([*lines, "%y = concat %y0, %y1, %y2, %y3 {axis = 1}", "return %y"])
        module = parse(f"lut.module 1\nfunc @main(%x: {kind}[?, 1]) -> i32[?, 4] {{\n{body}\n}}")
        # Halfway cases and their neighbours, where rounding twice would differ from rounding once.
        ties = (np.arange(1, 4096, 61)[:, None] << np.arange(20)).ravel()
        x = np.concatenate([ties - 1, ties, ties + 1, -ties, [-(2**31), 2**31 - 1]])
        if kind == "f32":
            x = np.concatenate([x, x * 2.0**-30, x * 2.0**-140, x * 2.0**40, [np.inf, -np.inf]])
        assert_same_bits(backend, module, [x.astype(module.inputs[0].scalar.dtype)[:, None]])

    def test_a_long_chain_of_ops(
        self,
        backend,
    ):
        chain = "\n".join(f"%v{n + 1} = add %v{n}, {n % 7 - 3}" for n in range(1200))
        text = (
            f"lut.module 1\nfunc @main(%v0: i8[?, 1]) -> i32[?, 1] {{\n{chain}\nreturn %v1200\n}}"
        )
        module = parse(text)
        assert_same_bits(backend, module, random_inputs(module))

    def test_threads_may_share_an_engine(
        self,
        backend,
    ):
        module, x, _ = layer((12, 12, 8), 40, bits=4, planes=2, entry="i8", kernel=(3, 3))
        engine, expected = backend.build(module), Interpreter(module)([x])[0]
        with ThreadPoolExecutor(4) as pool:
            for (y,) in pool.map(engine, [[x]] * 16):
                np.testing.assert_array_equal(y, expected)
