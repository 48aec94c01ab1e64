"""What compile checks, what it mends by itself, and what it says about the rest."""

import logging
import re
import warnings

import numpy as np
import onnx
import pytest

import tablenet_ir
from support.command import refusal, succeeds, tablenet
from support.models import chain, interpret, mlp, normal
from tablenet_ir import request
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.search import original
from tablenet_ir.search.metrics import fidelity

X, UNSEEN = normal(128, 6), normal(128, 6, seed=1)
LAYER = "MatMul", normal(6, 6) / 3


def through(function):
    return chain((6,), LAYER, (function,), ("MatMul", normal(6, 3)))


def ripple(frequency):
    """A model whose tensor 't2' changes faster than a function table of the usual size shows."""
    return chain((6,), ("Relu",), ("Mul", np.float32(frequency)), ("Sin",), LAYER)


def true_db(model, module, x=UNSEEN):
    return fidelity(interpret(module, x), Reference(model)([x])[0])


@pytest.fixture
def compiled(caplog):
    """Compiles a model, and gives the module, the report and the warnings as text."""

    def compile_(*arguments, **options):
        caplog.clear()
        with (
            caplog.at_level(logging.INFO, "tablenet_ir"),
            warnings.catch_warnings(record=True) as said,
        ):
            warnings.simplefilter("always", tablenet_ir.TableNetWarning)
            module = tablenet_ir.compile(*arguments, **options)
        return module, " ".join(caplog.messages), " ".join(str(w.message) for w in said)

    return compile_


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Saves a model, and gives the start of the command that compiles it with samples."""
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", X)

    def start(model):
        onnx.save(model, "m.onnx")
        return "compile", "m.onnx", "--calib", "x.npy", "-o", "m.lut"

    return start


@pytest.fixture
def faulty_importer(monkeypatch):
    """An importer that takes Tanh for Sigmoid, so that the float graph itself is wrong."""
    import_onnx = request.import_onnx
    monkeypatch.setattr(
        request, "import_onnx", lambda _, **options: import_onnx(through("Sigmoid"), **options)
    )


# What is checked.


def test_the_report_gives_the_fidelity_against_onnx_runtime(compiled):
    module, report, warning = compiled(through("Tanh"), X)
    reported = float(re.search(r"On 128 calibration samples: ([\d.]+)", report)[1])
    assert reported == pytest.approx(true_db(through("Tanh"), module, X), abs=0.06)
    assert "ONNX Runtime" in report
    assert not warning


@pytest.mark.parametrize("samples", [X, None], ids=["samples", "no samples"])
@pytest.mark.parametrize("most_bytes", [2**30, 16], ids=["run", "too large to run"])
@pytest.mark.usefixtures("faulty_importer")
def test_a_model_that_is_misread_draws_a_warning(compiled, monkeypatch, samples, most_bytes):
    monkeypatch.setenv("TABLENET_MAX_TABLE_BYTES", str(most_bytes))
    warning = compiled(through("Tanh"), samples)[2]
    assert "compute the model differently, starting at its tensor 't1'" in warning


@pytest.mark.usefixtures("faulty_importer")
def test_a_bound_is_not_met_by_a_model_that_is_misread():
    with pytest.raises(tablenet_ir.TableNetError, match=r"30 dB.*starting at its tensor 't1'"):
        tablenet_ir.compile(through("Tanh"), X, min_db=30)


def test_without_samples_the_program_is_checked_on_generated_inputs(compiled):
    _, report, warning = compiled(chain((6,), ("Log",), LAYER))  # these have to be positive
    assert float(re.search(r"On 64 generated inputs: ([\d.]+)", report)[1]) > 55
    assert not warning


def test_with_huge_tables_the_report_says_that_only_the_import_was_checked(compiled):
    _, report, warning = compiled(mlp(6, 4), X, bits=10, chunk=6, planes=5)
    assert "too large to run here, so it was not checked" in report
    assert "checked against ONNX Runtime on 32 samples" in report
    assert not warning


def test_a_program_that_could_not_be_checked_says_so(compiled):
    model = chain((6,), ("Sub", np.float32(100)), ("Sqrt",), LAYER)
    warning = compiled(model)[2]
    assert warning.startswith("nothing was checked")
    assert "--calib" in warning


def test_without_onnx_runtime_the_report_says_what_the_check_would_miss(compiled, monkeypatch):
    monkeypatch.setattr(original, "is_importable", lambda _: False)
    report = compiled(through("Tanh"), X)[1]
    assert "ONNX Runtime is not installed" in report
    assert "a fault in that reading would not show" in report

    monkeypatch.setenv("TABLENET_MAX_TABLE_BYTES", "16")
    assert compiled(through("Tanh"), X)[2].startswith("nothing was checked")


# What is mended.


def test_a_poor_program_is_mended_under_default_settings(compiled):
    module, report, warning = compiled(ripple(300), X)
    assert re.search(r"not accurate enough: its output 't3' has [12]?\d\.\d ±", report)
    assert "more bits in function tables" in report
    assert true_db(ripple(300), module) > 30
    assert not warning


def test_min_db_tries_the_same_remedies(compiled):
    module, report, warning = compiled(ripple(300), X, min_db=30)
    assert "more bits in function tables" in report
    assert true_db(ripple(300), module) > 30
    assert not warning


def test_a_bound_that_no_remedy_meets_is_refused_with_one_that_can_be(command):
    start = command(ripple(300))
    message = refusal(*start, "--min-db", 120)
    assert "even with the compiler's remedies" in message
    succeeds(*start, *re.search(r"Ask for (--min-db [\d.]+)", message)[1].split())


def test_samples_with_a_heavy_tail_get_room_for_louder_inputs(compiled):
    x = np.random.default_rng(0).standard_t(2, (128, 6)).astype(np.float32)
    module, report, _ = compiled(mlp(6, 8, 3), x)
    assert "room for inputs 8 times as loud" in report
    assert true_db(mlp(6, 8, 3), module, 5 * x) > 35
    assert "include the loudest" in compiled(mlp(6, 8, 3), x, bits=12)[1]


def test_few_samples_are_rehearsed_because_they_hide_saturation(compiled):
    module, report, warning = compiled(mlp(6, 8, 3), X[:4])
    assert "left out of a trial calibration" in report
    assert true_db(mlp(6, 8, 3), module) > 25
    assert not warning


# What is said about the rest.


def test_what_no_remedy_mends_draws_a_warning_that_names_the_tensor(compiled):
    module, _, warning = compiled(ripple(30_000), X)
    assert true_db(ripple(30_000), module) < 25
    assert "Fidelity is lost at the model's tensor 't2'" in warning
    assert "which did not help enough" in warning


@pytest.mark.parametrize("flags", ["--bits 2", "--layer 1:bits=2", "--budget 75"])
def test_the_remedy_in_a_warning_works(command, flags):
    model, flags = mlp(6, 8, 3), flags.split()
    start = command(model)
    result = tablenet(*start, *flags)
    assert result.code == 0
    assert true_db(model, tablenet_ir.load("m.lut")) < 25
    assert "Fidelity is lost at the model's tensor" in result.err

    how, change = re.search(r"compile (with|without) ([^:]*):", result.err).groups()
    assert how == "with" or change == flags[0]
    assert not tablenet(*start, *(change.split() if how == "with" else [])).err
    assert true_db(model, tablenet_ir.load("m.lut")) > 25


def test_the_warning_names_the_tensor_that_does_the_damage(compiled):
    warning = compiled(mlp(6, 8, 8, 3), X, layers={2: {"bits": 2}})[2]
    assert "Fidelity is lost at the model's tensor 't3'" in warning


def test_loud_samples_do_not_hide_that_the_quiet_ones_are_lost(compiled):
    model = chain((6,), ("Max", np.float32(-1e3)), LAYER)
    x = X * np.where(np.arange(len(X)) % 4, 0.002, 1)[:, None].astype(np.float32)
    module, _, warning = compiled(model, x, format="e2m7")
    assert true_db(model, module, x) > 30
    assert "in the quieter half of the samples" in warning


def test_a_budget_that_the_final_softmax_eats_suggests_logits(command):
    start = command(chain((6,), LAYER, ("Softmax",)))
    message = refusal(*start, "--budget", "1KiB")
    assert "--logits leaves them out; with it, this request is met" in message
    succeeds(*start, "--budget", "1KiB", "--logits")
    assert "The final Softmax takes" in succeeds(*start, "--budget", "16KiB")
