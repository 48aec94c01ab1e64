"""Threads share a batch without changing a bit, and leave when their program is dropped."""

import gc
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import tablenet_ir
from support.native import assert_same_bits, layer
from support.programs import random_inputs, random_program
from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.backends.tvm.runtime import board, engine
from tablenet_ir.backends.tvm.runtime.engine import NativeEngine
from tablenet_ir.backends.tvm.runtime.native import load_or_build

WIDE = layer((300,), 600)


@pytest.fixture
def eager(monkeypatch):
    """Any number of threads share any batch, down to single samples."""
    monkeypatch.setattr(engine, "usable_cores", lambda: 64)
    monkeypatch.setattr(engine, "_ADDS_PER_GRAIN", 1)


def helpers():
    gc.collect()
    return sum(thread.name == "tablenet" for thread in threading.enumerate())


@pytest.mark.parametrize("seed", range(4))
def test_random_programs_give_the_same_bits(seed, eager):
    module = random_program(seed, floats=True)
    assert_same_bits(module, NativeEngine(module, 2 + seed), [2, 3, 67, 300])


def test_each_of_many_short_batches_is_whole_when_it_returns(eager):
    run, (x,) = NativeEngine(WIDE, 3), random_inputs(WIDE, 200)
    (wanted,) = Interpreter(WIDE)([x])
    for first, count in np.random.default_rng(0).integers(2, 100, (3000, 2)):
        part = slice(first, first + count)
        assert np.array_equal(run([x[part]])[0], wanted[part])


@pytest.mark.parametrize("threads", [1, 3])
def test_threads_and_callers_share_a_runner(threads, eager):
    run, (x,) = tablenet_ir.build(WIDE, threads=threads), random_inputs(WIDE, 1200)
    x.flags.writeable = False
    counts = [1, 1200, 7, 999] * 4
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda count: run(x[-count:]), counts))
    wanted = tablenet_ir.build(WIDE, "interp")(x)
    for count, y in zip(counts, results, strict=True):
        np.testing.assert_array_equal(y, wanted[-count:])


@pytest.mark.parametrize("threads", [1, 3])
def test_nan_is_refused_wherever_it_is_and_then_forgotten(threads, eager):
    module = tablenet_ir.parse(
        "lut.module 1\nfunc @main(%x: f32[?, 7]) -> i32[?, 7] {\n"
        "%y = quantize %x {scale = 1, min = -9, max = 9}\nreturn %y\n}"
    )
    run = tablenet_ir.build(module, threads=threads)
    x = np.resize(np.float32([np.inf, -np.inf, 3]), (131, 7))
    kinds = np.uint32([0x7F800001, 0xFFC00000, 0x7FFFFFFF]).view(np.float32)
    for at in range(x.size):
        spoilt = x.copy()
        spoilt.flat[at] = kinds[at % 3]
        with pytest.raises(tablenet_ir.TableNetError, match=f"NaN at sample {at // 7},"):
            run(spoilt)
        assert np.array_equal(run(x), x.clip(-9, 9))


def test_a_helper_does_what_is_unclaimed_and_no_more():
    entries, build = load_or_build(WIDE, None)
    inputs = random_inputs(WIDE, 200)
    (wanted,) = Interpreter(WIDE)(inputs)
    y, words = np.zeros_like(wanted), board.new_board(2, threads=2, grain=3)
    words[board.PORTS :] = inputs[0].ctypes.data, y.ctypes.data
    words[[board.SAMPLES, board.UNFINISHED, board.UNCLAIMED]] = 200, 200, 150
    entries.assist(build.constants, np.zeros(build.arena_bytes, np.uint8), words)
    assert words[[board.UNFINISHED, board.UNCLAIMED]].tolist() == [50, 0]
    assert not y[:50].any() and np.array_equal(y[50:], wanted[50:])


def test_helpers_start_for_a_large_batch_and_leave_with_the_program(monkeypatch):
    monkeypatch.setattr(engine, "usable_cores", lambda: 4)
    before, run = helpers(), NativeEngine(WIDE, 1000)
    run(random_inputs(WIDE, 2))
    assert helpers() == before
    run(random_inputs(WIDE, 1000))
    assert helpers() == before + 3
    del run
    assert helpers() == before


def test_the_caller_does_all_where_no_thread_can_start(eager, monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert_same_bits(WIDE, NativeEngine(WIDE, 3), [70])


def test_without_a_c_compiler(eager, monkeypatch):
    monkeypatch.setattr("tablenet_ir.backends.tvm.runtime.native._shared_library", lambda _: b"")
    module = layer((7,), 5)
    assert_same_bits(module, NativeEngine(module, 2), [70])
    monkeypatch.delattr("tablenet_ir.backends.tvm.runtime.native._compile")
    assert_same_bits(module, NativeEngine(module, 2), [70])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_process_may_fork_and_exit_while_helpers_spin(tmp_path):
    WIDE.save(tmp_path / "m.lut")
    code = """
import os, sys, numpy as np, tablenet_ir
run = tablenet_ir.build(tablenet_ir.load("m.lut"), threads=2)
x = np.arange(300_000).reshape(-1, 300) % 7
y = run(x)
child = os.fork()
same = np.array_equal(run(x), y)
sys.exit(not same or (child and os.wait()[1] != 0))
"""
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", code]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120, check=False)
    assert (done.returncode, done.stderr) == (0, b"")
