"""`--state INPUT=OUTPUT`: programs that carry a state from one frame to the next."""

import functools
import subprocess

import numpy as np
import onnx
import onnxruntime
import pytest

import tablenet_ir
from support import ROOT, require_tools, shared
from support.command import refusal, succeeds, tablenet
from support.models import interpret, normal
from tablenet_ir.backends.c.output.sources import Sources
from tablenet_ir.search.metrics import fidelity

CALIBRATION, FRAMES = normal(96, 4, seed=1), normal(48, 4, seed=2)


def parsed(text, **shapes):
    model = onnx.parser.parse_model(f'<ir_version: 9, opset_import: ["": 18]> {text}')
    for name, shape in shapes.items():
        model.graph.initializer.append(onnx.numpy_helper.from_array(0.4 * normal(*shape), name))
    return model


# Each has its states with their shapes in the model, and the shape of a frame there.
MODELS = {
    "gru": (
        parsed(
            """g (float[1, 1, 6] h, float[steps, 1, 4] x)
                => (float[1, 1, 6] h_next, float[1, 1, 2] y) {
            all, h_next = GRU<hidden_size = 6>(x, w, r, , , h)
            y = MatMul(h_next, v)
        }""",
            w=(1, 18, 4),
            r=(1, 18, 6),
            v=(6, 2),
        ),
        {"h": (1, 1, 6)},
        (1, 1, 4),
    ),
    "lstm": (
        parsed(
            """g (float[1, 1, 4] x, float[1, 1, 5] h, float[1, 1, 5] c)
                => (float[1, 1, 1, 5] y, float[1, 1, 5] h_next, float[1, 1, 5] c_next) {
            y, h_next, c_next = LSTM<hidden_size = 5>(x, w, r, , , h, c)
        }""",
            w=(1, 20, 4),
            r=(1, 20, 5),
        ),
        {"h": (1, 1, 5), "c": (1, 1, 5)},
        (1, 1, 4),
    ),
    "delay line": (
        parsed(
            """g (float[N, 4, 1] x, float[N, 4, 3] past)
                => (float[N, 2, 1] y, float[N, 4, 3] past_next)
                <int64[1] one = {1}, int64[1] end = {4}, int64[1] time = {2}> {
            window = Concat<axis = 2>(past, x)
            y = Conv(window, w)
            past_next = Slice(window, one, end, time)
        }""",
            w=(2, 4, 4),
        ),
        {"past": (1, 4, 3)},
        (1, 4, 1),
    ),
    "states that read each other": (
        parsed(
            """g (float[N, 4] x, float[N, 4] a, float[N, 4] b, float[N, 4] unread)
                => (float[N, 4] y, float[N, 4] a_next, float[N, 4] b_next,
                    float[N, 4] unread_next) {
            a_next = Identity(x)
            b_next = Identity(a)
            unread_next = Relu(b)
            y = Sub(x, b)
        }"""
        ),
        {"a": (1, 4), "b": (1, 4), "unread": (1, 4)},
        (1, 4),
    ),
}
LEAST_DB = {"gru": 37.5, "lstm": 31, "delay line": 43, "states that read each other": 80}

SUM = parsed("g (float[N, 4] x, float[N, 4] s) => (float[N, 4] total) { total = Add(s, x) }")


@functools.cache
def compiled(name):
    model, states, _ = MODELS[name]
    pairs = {state: f"{state}_next" for state in states}
    return tablenet_ir.compile(model, CALIBRATION, state=pairs, target="rv32i")


def on_onnx_runtime(model, frames, states, frame_shape, frame="x", suffix="_next", **fixed):
    """The first output that is no state, if any is, for each frame of one stream."""
    session = onnxruntime.InferenceSession(model.SerializeToString())
    names, results = [output.name for output in session.get_outputs()], []
    state = {name: np.zeros(shape, np.float32) for name, shape in states.items()}
    for x in frames:
        feeds = {frame: x.reshape(frame_shape), **state, **fixed}
        outputs = dict(zip(names, session.run(None, feeds), strict=True))
        state = {name: outputs.pop(name + suffix) for name in states}
        results.append(next(iter((outputs or state).values())).ravel())
    return np.array(results)


def through_emitted_c(module, frames, folder):
    """Runs the example's main.c, which calls net_reset and net_step."""
    require_tools("cc")
    module.save(folder / "m.lut")
    succeeds("emit", folder / "m.lut", "--backend", "c", "--target", "host", "-o", folder)
    sources = [ROOT / "examples/stream/main.c", "net.c", "net_float.c"]
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-I."]
    subprocess.run(["cc", *flags, *sources, "-o", "main"], cwd=folder, check=True)
    text = " ".join(map(repr, frames.ravel().tolist()))
    printed = subprocess.run([folder / "main"], input=text, capture_output=True, text=True).stdout
    return np.array(printed.split(), np.float32).reshape(len(frames), -1)


@pytest.fixture
def files(tmp_path):
    onnx.save(MODELS["gru"][0], tmp_path / "m.onnx")
    np.save(tmp_path / "x.npy", FRAMES)
    compiled("gru").save(tmp_path / "m.lut")
    return tmp_path / "m.onnx", tmp_path / "x.npy", tmp_path / "m.lut"


@pytest.mark.parametrize("name", MODELS)
def test_a_stream_follows_onnx_runtime_and_c_gives_its_bits(name, tmp_path):
    model, *shapes = MODELS[name]
    y = interpret(compiled(name), FRAMES).reshape(len(FRAMES), -1)
    assert fidelity(y, on_onnx_runtime(model, FRAMES, *shapes)) > LEAST_DB[name]
    np.testing.assert_equal(through_emitted_c(compiled(name), FRAMES, tmp_path), y)


@pytest.mark.parametrize("backend", ["c", pytest.param("tvm", marks=pytest.mark.slow)])
def test_every_backend_carries_the_same_state(backend):
    require_tools("cc")
    ours, theirs = (tablenet_ir.build(compiled("gru"), name) for name in (backend, "interp"))
    np.testing.assert_equal(ours(FRAMES), theirs(FRAMES))
    np.testing.assert_equal(ours.state, theirs.state)


def test_a_runner_keeps_its_state_until_it_is_reset():
    run = tablenet_ir.build(compiled("lstm"), "interp")
    whole = run(FRAMES[:6])
    run.reset()
    assert not run.state["c"].any()
    np.testing.assert_equal(np.concatenate([run(x) for x in FRAMES[:3]]), whole[:3])
    halfway = run.state
    np.testing.assert_equal(run(FRAMES[3:6]), whole[3:])
    run.reset(halfway)
    np.testing.assert_equal(run(FRAMES[3:6]), whole[3:])


def test_a_state_that_is_the_only_output_is_given_and_warns_when_it_saturates():
    run = tablenet_ir.build(tablenet_ir.compile(SUM, CALIBRATION, state={"s": "total"}), "interp")
    assert fidelity(run(FRAMES), FRAMES.cumsum(axis=0)) > 60
    with pytest.warns(tablenet_ir.TableNetWarning, match="'s' has reached the end of its grid"):
        run(np.ones((200, 4)))


def test_errors_that_add_up_are_reported_although_each_call_is_accurate():
    slow = parsed("""g (float[N, 1] x, float[N, 1] s) => (float[N, 1] s_next)
        <float[2, 1] w = {0.002, 0.998}> {
        both = Concat<axis = 1>(x, s)
        s_next = MatMul(both, w)
    }""")
    frames = 1 + normal(600, 1)
    with pytest.warns(tablenet_ir.TableNetWarning, match="from the float model"):
        tablenet_ir.compile(slow, frames, state={"s": "s_next"}, bits=7)
    module = tablenet_ir.compile(slow, frames, state={"s": "s_next"})
    right = on_onnx_runtime(slow, frames, {"s": (1, 1)}, (1, 1))
    assert fidelity(interpret(module, frames), right) > 30


def test_integer_states_are_carried_if_the_model_bounds_them():
    counter = """g (uint8[N, 1] x, uint8[N, 1] n) => (uint8[N, 1] most) { most = Max(n, x) }"""
    x = np.array([[3], [1], [200], [7]], np.uint8)
    module = tablenet_ir.compile(parsed(counter), x, state={"n": "most"})
    assert interpret(module, x).ravel().tolist() == [3, 3, 200, 200]
    endless = parsed(counter.replace("uint8", "int32").replace("Max", "Add"))
    with pytest.raises(tablenet_ir.TableNetError, match="cannot carry 'most' back to 'n'"):
        tablenet_ir.compile(endless, x, state={"n": "most"})


def test_the_commands_take_frames_alone(files, tmp_path):
    model, data, program = files
    y, interp = interpret(compiled("gru"), FRAMES), ("--backend", "interp")
    succeeds("run", program, data, *interp, "-o", tmp_path / "y.npy")
    np.testing.assert_equal(np.load(tmp_path / "y.npy"), y)

    report = tablenet("eval", program, data, *interp, "--reference", model, "--json").json()
    right = on_onnx_runtime(MODELS["gru"][0], FRAMES, *MODELS["gru"][1:])
    assert report["output_fidelity_db"] == {"y": pytest.approx(fidelity(y[:, 0], right), abs=0.01)}

    succeeds("run", program, data, *interp, "--value", "h_next", "-o", tmp_path / "h.npy")
    traced = tablenet("trace", program, data, "--sample", 3, "--json").json()
    np.testing.assert_equal(np.float32(traced["%h"]), np.load(tmp_path / "h.npy")[2])

    optimized = succeeds("opt", program, "--passes", "drop-dead", "--calib", data)
    assert 'state = "h"' in optimized


def test_a_state_in_the_data_draws_a_warning(files, tmp_path):
    np.savez(tmp_path / "both.npz", x=FRAMES[:2], h=np.ones((2, 6)))
    result = tablenet("run", files[2], tmp_path / "both.npz", "--backend", "interp")
    assert result.code == 0 and "that input is a state" in result.err


@pytest.mark.slow
def test_bench_runs_a_stream_on_a_chip_and_ram_counts_the_state(files):
    require_tools("riscv64-unknown-elf-gcc", "qemu-system-riscv32")
    model, data, program = files
    onnx.save(MODELS["delay line"][0], model)
    flags = "--calib", data, "--state", "past=past_next", "--target", "rv32i"
    succeeds("compile", model, *flags, "--ram", 256, "-o", program)
    found = tablenet("bench", program, data, "--samples", 8, "--json").json()
    arena_bytes, state_bytes = Sources(tablenet_ir.load(program)).arena.size, 4 * 3 * 2
    assert found["static_bytes"] == arena_bytes + state_bytes
    assert found["ram_bytes"] <= 256 and found["library_calls"] == []


def test_the_self_test_runs_several_frames(tmp_path):
    require_tools("cc")
    compiled("delay line").save(tmp_path / "m.lut")
    succeeds("emit", tmp_path / "m.lut", "--backend", "c", "--selftest", "-o", tmp_path)
    (tmp_path / "main.c").write_text('#include "net.h"\nint main(void) { return !net_selftest(); }')
    subprocess.run(["cc", "main.c", "net.c", "net_selftest.c"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "a.out"]).returncode == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--state", "h"], "as in h=h_next"),
        (["--state", "hh=h_next"], "no input 'hh'"),
        (["--state", "h=h_nxt"], "no output 'h_nxt'"),
        (["--state", "h_next=h"], "takes the input first"),
        (["--state", "h=y"], "needs one type and shape"),
        (["--state", "h=h_next", "--state", "x=y"], "names every input"),
        (["--state", "h=h_next", "--state", "x=h_next"], "twice"),
    ],
)
def test_a_wrong_pair_is_refused(files, flags, message):
    model, data, program = files
    assert message in refusal("compile", model, "--calib", data, *flags, "-o", program)


def test_a_state_needs_calibration():
    with pytest.raises(tablenet_ir.TableNetError, match="needs a sequence of frames"):
        tablenet_ir.compile(SUM, state={"s": "total"})


@pytest.mark.slow
def test_silero_vad_decides_as_onnx_runtime_does():
    """It is calibrated on the first half of the frames, and run as C on the second."""
    require_tools("cc")
    path = shared("cases/silero_vad/model.onnx")
    first, second = np.split(np.load(shared("cases/silero_vad/inputs.npz"))["input"], 2)
    pairs = {"const": {"sr": 16000}, "state": {"state": "stateN"}}
    y = tablenet_ir.build(tablenet_ir.compile(path, first, target="rv32i", **pairs), "c")(second)
    shapes = {"state": (2, 1, 128)}, (1, 576)
    right = on_onnx_runtime(onnx.load(path), second, *shapes, "input", "N", sr=np.array(16000))
    assert np.mean((y > 0.5) == (right > 0.5)) >= 0.98
    assert fidelity(y, right) > 20
