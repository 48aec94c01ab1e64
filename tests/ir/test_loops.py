"""Loops: what they compute, what the verifier refuses, and what counts their turns."""

import json

import numpy as np
import pytest

import tablenet_ir
from support.backend_suite import assert_same_bits
from support.command import succeeds
from support.programs import random_inputs, random_program
from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.backends.registry import BACKENDS, find_backend
from tablenet_ir.ir import ops
from tablenet_ir.ir.errors import ProgramError
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.loops import unrolled
from tablenet_ir.ir.text.printer import reformatted
from tablenet_ir.passes.pipeline import parse_passes, run_passes
from tablenet_ir.search.observe import observer
from tablenet_ir.search.prediction import predicted_cost
from tablenet_ir.targets import find_target

LEAKY = """\
lut.module 2

const @w : f32[2, 2] = [[1.0, 2.0], [-1.0, 1.0]]
table @w.t : int = linear(@w) {chunk = 1, planes = 2}
const @zeros : i32[2] = [0, 0]

func @main(%x: u2[?, 5, 2]) -> ("all": i32[?, 5, 2], "last": i32[?, 2]) {
  %start = broadcast @zeros
  %t = loop 5
    %item = loop.item %t, %x
    %h = loop.carry %t, %start {min = -20, max = 20}
    // Comments stay with their op.
    %i = lut.index @w.t, %item
    %fed = lut.gather @w.t, %i
    %half = shr %h, 1
    %sum = add %half, %fed
  %end = loop.end %t, %h, %sum
  %all = loop.stack %end, %sum
  %last = loop.last %end, %sum
  return %all, %last
}
"""

# The carried values trade places, and one is a view of the other. The sequence is strided, and
# %late stands in the loop without depending on it.
SWAPPING = """\
lut.module 2
func @main(%x: i6[?, 3, 4]) -> (i32[?, 4, 3], i32[?, 3], i32[?, 1, 3], i32[?, 3]) {
  %xs = transpose %x {order = [0, 2, 1]}
  %most = reduce.max %xs {axis = 1}
  %a0 = reshape %most {shape = [3]}
  %t = loop 4 {reverse = true}
  %a = loop.carry %t, %a0 {min = -99, max = 99}
  %b = loop.carry %t, %most {min = -99, max = 99}
  %item = loop.item %t, %xs
  %late = add %a0, 7
  %b.flat = reshape %b {shape = [3]}
  %a.tall = reshape %a {shape = [1, 3]}
  %a.less = sub %a, %item
  %mixed = max %a.less, %late
  %c = loop.carry %t, %a0 {min = -40, max = 40}
  %sum = add %c, %b.flat
  %kept = clamp %sum {min = -40, max = 40}
  %end = loop.end %t, %a, %b.flat, %b, %a.tall, %c, %kept
  %all = loop.stack %end, %mixed
  %before = loop.last %end, %c
  %after = add %before, %late
  %old = loop.last %end, %b
  %total = loop.last %end, %kept
  return %all, %after, %old, %total
}
"""


def with_turns(count):
    return tablenet_ir.parse(LEAKY.replace(" 5", f" {count}"))


@pytest.mark.parametrize("reverse", [False, True])
def test_a_loop_computes_its_recurrence(reverse):
    module = tablenet_ir.parse(LEAKY.replace("loop 5", "loop 5" + " {reverse = true}" * reverse))
    (x,) = random_inputs(module)
    h, expected = np.zeros((len(x), 2), int), np.zeros(x.shape, int)
    for at in range(5)[:: -1 if reverse else 1]:
        h = expected[:, at] = (h >> 1) + x[:, at] @ np.array([[1, -1], [2, 1]])
    stacked, last = Interpreter(module)([x])
    np.testing.assert_array_equal(stacked, expected)
    np.testing.assert_array_equal(last, h)


def test_a_loop_prints_as_it_is_written():
    assert reformatted(tablenet_ir.parse(LEAKY)) == LEAKY


@pytest.mark.parametrize("seed", range(6))
def test_generated_loops_give_the_bits_of_their_turns_written_out(seed):
    module = random_program(seed, floats=seed % 2 == 1, moves=2, loops=1)
    flat, inputs = unrolled(module), random_inputs(module)
    assert module.scope.ends
    assert not any(isinstance(op, ops.LoopOp) for op in flat.ops)
    for got, expected in zip(Interpreter(module)(inputs), Interpreter(flat)(inputs), strict=True):
        np.testing.assert_array_equal(got, expected, strict=True)


@pytest.mark.parametrize("name", [n for n in BACKENDS if find_backend(n).takes_every_op])
def test_carried_values_change_all_at_once(name):
    module = tablenet_ir.parse(SWAPPING)
    inputs = random_inputs(module)
    expected = Interpreter(unrolled(module))(inputs)
    for got, right in zip(find_backend(name).build(module)(inputs), expected, strict=True):
        np.testing.assert_array_equal(got, right, strict=True)


def test_a_pass_works_inside_a_loop():
    module = tablenet_ir.parse(LEAKY)
    changed = run_passes(module, parse_passes("choose-partitions{chunk=2,planes=1}"))
    assert changed.scope.sum_table("@w.t").partition.chunk == (2,)
    inputs = random_inputs(module)
    np.testing.assert_array_equal(Interpreter(changed)(inputs)[0], Interpreter(module)(inputs)[0])
    assert_same_bits(find_backend("c"), changed, inputs)


def test_a_pass_is_shown_the_values_of_every_turn():
    module = tablenet_ir.parse(LEAKY)
    inputs = random_inputs(module)
    rows = observer(inputs)(module, ["%item"])["%item"]
    assert sorted(rows.tolist()) == sorted(inputs[0].reshape(-1, 2).tolist())


def test_work_counts_the_turns_and_size_does_not():
    short, long = with_turns(5), with_turns(500)
    assert (figures(short).lookups, figures(short).adds) == (10, 20)
    assert (figures(long).lookups, figures(long).adds) == (1000, 2000)
    assert figures(long).stored_bytes == figures(short).stored_bytes
    costs = [predicted_cost(find_target("rv32i"), module) for module in (short, long)]
    assert 90 < costs[1] / costs[0] <= 100


def test_trace_and_inspect_show_the_turns(tmp_path):
    program, data = tmp_path / "leaky.lut", tmp_path / "x.npy"
    program.write_text(LEAKY)
    np.save(data, np.ones((1, 5, 2), np.uint8))
    assert "i6[?, 2] in each of 5 turns, here from 0 to 5" in succeeds("trace", program, data)
    traced = json.loads(succeeds("trace", program, data, "--json"))
    assert [row[0] for row in traced["%h"]] == [0, 3, 4, 5, 5]
    (layer,) = json.loads(succeeds("inspect", program, "--json"))["layers"]
    assert (layer["turns"], layer["lookups"]) == (5, 10)


SECOND = "%u = loop 5\n%other = loop.item %u, %x\n"


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("shr %h, 1", "shr %h, 0", "%sum runs from -23 to 29, but %h carries -20 to 20; clamp it"),
        ("[0, 0]", "[0, 21]", "%start runs from 0 to 21, but %h carries -20 to 20"),
        (" {min = -20, max = 20}", "", "a carried integer needs min and max"),
        ("loop 5", "loop 4", "%t has 4 turns, so axis 1 must have that length"),
        ("loop 5", "loop 0", "a loop has from 1 to 1,048,576 turns"),
        ("loop.end %t, %h, %sum", "loop.end %t", "%t carries %h"),
        ("loop.end %t, %h, %sum", "loop.end %t, %h", "each carried value followed by its next"),
        ("loop.end %t, %h, %sum", "loop.end %t, %h, %x", r"%h is i6\[\?, 2\], but %x is"),
        ("loop.end %t,", "loop.end %x,", "expected the result of loop, not %x"),
        ("loop.last %end, %sum", "add %sum, 1", "%sum is inside %t, which has ended"),
        ("loop.last %end, %sum", "loop.item %t, %x", "%t has ended"),
        ("loop.last %end,", "loop.last %t,", "expected the result of loop.end, not %t"),
        ("return %all, %last", "return %all, %sum", "%sum is inside a loop"),
        ("return %all, %last", "return %all, %end", "%end marks a loop"),
        ("shr %h, 1", "shr %t, 1", "%t marks a loop"),
        ("%half = shr %h, 1", SECOND + "%half = add %h, %other", "inside both %t and %u"),
        ("%half = shr %h, 1", "%half = loop.carry %t, %h {min = -20, max = 20}", "do not nest"),
        ("%last = loop.last %end, %sum", SECOND + "%last = loop.last %end, %other", "not %t"),
        ("return", SECOND + "return", "%u has no loop.end"),
        ("lut.module 2", "lut.module 1", "a loop needs format 2"),
    ],
)
def test_a_faulty_loop_gets_one_error_with_its_place(old, new, complaint):
    with pytest.raises(ProgramError, match=complaint) as caught:
        tablenet_ir.parse(LEAKY.replace(old, new))
    (fault,) = caught.value.diagnostics
    assert fault.at
