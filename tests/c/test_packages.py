"""The Arduino library and the CMake target, built with their own tools."""

import json
from pathlib import Path

import numpy as np
import pytest
from c.networks import layer
from c.toolchains import run

from support import require_tools
from support.command import refusal, succeeds
from tablenet_ir import TableNetWarning, parse
from tablenet_ir.backends.c import emit
from tablenet_ir.backends.c.output.reference import reference_codes
from tablenet_ir.backends.c.output.sources import Sources
from tablenet_ir.backends.interp import Interpreter

WEIGHTS = np.random.default_rng(0).integers(-8, 8, (4, 24)).tolist()
CLASSIFIER = f"""lut.module 1
const @w : i8[4, 24] = {WEIGHTS}
const @s : f32[4] = [0.5, 0.02, 0.3, 1.7]
table @fc : i8 = linear(@w) {{chunk = 1, planes = 4}}
func @main(%x: f32[?, 24] {{range = [0.0, 1.0]}}) -> f32[?, 4] {{
  %q = quantize %x {{scale = 15.0, min = 0, max = 15}}
  %i = lut.index @fc, %q
  %sum = lut.gather @fc, %i
  %y = dequantize %sum {{scale = @s}}
  return %y
}}
"""


@pytest.fixture
def program(tmp_path):
    (tmp_path / "m.lut").write_text(CLASSIFIER)
    return tmp_path / "m.lut"


def test_the_sketch_builds_and_answers_on_a_simulated_uno(program, tmp_path):
    require_tools("arduino-builder", "avr-gcc", "simavr", "gcc")
    library = tmp_path / "libraries" / "kws"
    options = ["--package", "arduino", "--name", "kws", "--raw", "0..1023=0..1"]
    options += ["--target", "atmega328p"]
    succeeds("emit", program, "--backend", "c", *options, "-o", library)
    assert json.loads((library / "library.json").read_text())["headers"] == "kws.h"
    (tmp_path / "build").mkdir()
    run(
        *("arduino-builder", "-compile", "-fqbn", "arduino:avr:uno", "-tools", "/usr/bin"),
        *("-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder"),
        *("-libraries", library.parent, "-build-path", tmp_path / "build"),
        # Debian's Arduino core does not build without this.
        *("-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"),
        library / "examples" / "kws_serial" / "kws_serial.ino",
        folder=tmp_path,
    )
    run("gcc", Path(__file__).with_name("serial_bench.c"), "-lsimavr", folder=tmp_path)

    module, readings = parse(CLASSIFIER), np.random.default_rng(1).integers(0, 1024, (6, 24))
    x = (readings / 1023).astype(np.float32)
    classes = Interpreter(module)([x])[0].argmax(axis=1)
    expected = ["self-test passed"]
    for codes, best in zip(reference_codes(Sources(module), [x])[1], classes, strict=True):
        expected += [f"output: {' '.join(map(str, codes))}", f"largest: {best}"]
    sent = "".join(f"{reading} " for reading in readings.ravel()).encode()
    firmware = "build/kws_serial.ino.elf"
    printed = run("./a.out", firmware, str(len(expected)), folder=tmp_path, given=sent)
    assert printed.decode().splitlines()[-len(expected) :] == expected


def test_a_model_that_leaves_no_flash_for_the_sketch_gets_a_warning(tmp_path):
    require_tools("avr-gcc")
    module = layer((80,), 48, bits=4, planes=1, entry="i8")[0]
    with pytest.warns(TableNetWarning, match="too little of the attiny85's flash .* --flash 4096"):
        emit(module, tmp_path, target="attiny85", package="arduino")


def test_a_cmake_project_links_the_target(program, tmp_path):
    require_tools("cmake", "make", "gcc")
    options = ["--package", "cmake", "--selftest"]
    succeeds("emit", program, "--backend", "c", *options, "-o", tmp_path / "model")
    (tmp_path / "main.c").write_text('#include "net.h"\nint main(void) { return !net_selftest(); }')
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.13)\nproject(firmware C)\nadd_subdirectory(model)\n"
        "add_executable(firmware main.c)\ntarget_link_libraries(firmware PRIVATE tablenet::net)\n"
    )
    run("cmake", "-B", "build", folder=tmp_path)
    run("cmake", "--build", "build", folder=tmp_path)
    run("build/firmware", folder=tmp_path)


@pytest.mark.parametrize(
    ("package", "file"), [("cmake", "CMakeLists.txt"), ("arduino", "library.properties")]
)
def test_a_package_replaces_its_own_files_and_no_others(package, file, program, tmp_path):
    command = ["emit", program, "--backend", "c", "--package", package, "-o", tmp_path / "out"]
    succeeds(*command)
    succeeds(*command)
    (tmp_path / "out" / file).write_text("mine")
    assert f"{file} was not written by TableNet" in refusal(*command)
    assert (tmp_path / "out" / file).read_text() == "mine"


def test_the_flags_for_c_are_refused_for_tvm(program, tmp_path):
    command = ["emit", program, "--backend", "tvm", "--selftest", "-o", tmp_path / "m.py"]
    assert "are for --backend c" in refusal(*command)
