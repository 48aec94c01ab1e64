"""Tables whose digits stand for the numbers of a codebook, in hand-written programs."""

import numpy as np
import pytest

import tablenet_ir
from support import require_tools
from tablenet_ir.backends.fusion import Kernel, fuse
from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.backends.registry import make_engine
from tablenet_ir.ir import entries
from tablenet_ir.passes.pipeline import parse_passes, run_passes

# Two layers. The first has four outputs, as many as the codebooks have numbers, and one is dead.
PROGRAM = """lut.module 2
const @a.w : f32[4, 1] = [[1.0], [2.0], [-1.0], [3.0]]
const @a.codebook : f32[4] = [0.0, 1.0, 3.0, 7.0]
const @b.w : f32[1, 4] = [[3.0, -5.0, 2.0, 0.0]]
const @b.codebook : f32[4] = [0.0, 1.0, 4.0, 10.0]
const @e.codes : u2[8] = [0, 1, 1, 2, 2, 2, 3, 3]
table @a : i16 = linear(@a.w) {chunk = 1, planes = 2, codebook = @a.codebook}
table @e : int = values(@e.codes)
table @b : i16 = linear(@b.w) {chunk = 1, planes = 2, codebook = @b.codebook}

func @main(%x: u2[?, 2, 1]) -> i32[?, 1, 1] {
  %i = lut.index @a, %x
  %s = lut.gather @a, %i
  %q = clamp %s {min = 0, max = 7}
  %p = pool.max %q {kernel = 2, stride = 2}
  %c = lut.map @e, %p
  %j = lut.index @b, %c
  %y = lut.gather @b, %j
  return %y
}
"""
X = np.array([[0, 0], [1, 0], [1, 2], [3, 1]], np.uint8).reshape(4, 2, 1)
Y = [0, 3 * 1 - 5 * 1, 3 * 4 - 5 * 10, 3 * 10 - 5 * 10]


def results(module):
    return Interpreter(module)([X])[0].ravel().tolist()


def test_a_digit_stands_for_its_number_in_the_codebook():
    module = tablenet_ir.parse(PROGRAM)
    assert results(module) == Y
    table = module.scope.tables["@b"]
    shown = [int(row.entries[0]) for row in entries.rows(table, range(8))]
    assert shown == table.expand()[0, :8, 0].tolist() == [0, 3, 12, 30, 0, -5, -20, -50]
    assert (module.scope.values["%y"].min, module.scope.values["%y"].max) == (-50, 50)


@pytest.mark.parametrize("backend", ["tvm", "c"])
def test_native_backends_give_the_same_bits(backend):
    require_tools("cc")
    assert make_engine(tablenet_ir.parse(PROGRAM), backend)([X])[0].ravel().tolist() == Y


@pytest.mark.parametrize(
    "passes",
    [
        "choose-partitions{planes=1}",
        "choose-partitions{chunk=2}",
        "halve-tables{slack=100}",
        "narrow-entries{entry=i8}",
        "drop-dead",
        "share-tables",
    ],
)
def test_passes_keep_what_the_codes_stand_for(passes):
    assert results(run_passes(tablenet_ir.parse(PROGRAM), parse_passes(passes))) == Y


def test_dead_channels_are_dropped_through_an_encoder():
    module = run_passes(tablenet_ir.parse(PROGRAM), parse_passes("drop-dead"))
    assert module.scope.tables["@a"].outputs == 3


@pytest.mark.parametrize(("codes", "fused"), [("2, 3, 3]", True), ("2, 3, 1]", False)])
def test_an_encoder_moves_before_a_pool_only_if_it_never_falls(codes, fused):
    first = fuse(tablenet_ir.parse(PROGRAM.replace("2, 3, 3]", codes)), encoders=True)[0]
    assert isinstance(first, Kernel)
    assert (first.name, first.encoder is not None) == ("%c" if fused else "%p", fused)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[0.0, 1.0, 4.0", "[0.5, 1.0, 4.0", "must start with 0"),
        ("planes = 2, codebook = @b", "planes = 3, codebook = @b", "must hold 8 numbers"),
        ("codebook = @b.codebook", "codebook = @b.w", "must be a list"),
        ("codebook = @b.", "symmetric = true, codebook = @b.", "symmetric excludes codebook"),
        ("codebook = @b.", "signed = true, codebook = @b.", "codebook excludes"),
        ("lut.module 2", "lut.module 1", "the attribute codebook needs"),
    ],
)
def test_a_faulty_codebook_is_refused(old, new, message):
    with pytest.raises(tablenet_ir.TableNetError, match=message):
        tablenet_ir.parse(PROGRAM.replace(old, new))
