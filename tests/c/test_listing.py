"""The generated C reads from the top: named functions with comments, and then the data."""

import re

from c.toolchains import STRICT, run

from support import require_tools
from tablenet_ir import parse
from tablenet_ir.backends.c import emit

TWO_LAYERS = """lut.module 1
const @w : i8[2, 3] = [[1, 2, 3], [-1, 0, 2]]
table @conv : i8 = linear(@w) {chunk = 1, planes = 2}
const @v : i8[2, 8] = [[1, 2, 3, 4, 5, 6, 7, 8], [8, 7, 6, 5, 4, 3, 2, 1]]
table @run : i8 = linear(@v) {chunk = 1, planes = 2}
func @main(%x: u2[?, 4, 1]) -> i32[?, 2] {
  %win = window %x {kernel = [3], pad = [1, 1]}
  %i = lut.index @conv, %win
  %sum = lut.gather @conv, %i
  %down = shr %sum, 2
  %q = clamp %down {min = 0, max = 3}
  %flat = reshape %q {shape = [8]}
  %j = lut.index @run, %flat
  %y = lut.gather @run, %j
  return %y
}
"""


def test_functions_are_named_after_layers_and_say_what_they_compute(tmp_path):
    text = emit(parse(TWO_LAYERS), tmp_path).files[1].read_text().replace("\n * ", " ")
    comments = {
        name: line for line, name in re.findall(r"/\* (.*) \*/\nstatic \w+ void (\w+)", text)
    }
    assert comments["net_layer_conv"] == (
        "Computes %q (u2[4, 2]) from %x: take windows of 3, sum rows of @conv, shift right, clamp."
    )
    assert "sum rows of @run" in comments["net_layer_run"]
    assert "net_step" not in text


def test_the_data_follows_the_code_in_both_c_and_cpp(tmp_path):
    require_tools("gcc", "g++")
    text = emit(parse(TWO_LAYERS), tmp_path).files[1].read_text()
    assert text.index("void net_run") < text.index("] = {\n")
    run("gcc", *STRICT, "-c", "net.c", folder=tmp_path)
    run("g++", *STRICT[1:], "-x", "c++", "-c", "net.c", folder=tmp_path)
