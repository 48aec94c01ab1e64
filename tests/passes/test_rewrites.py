"""What each pass does to programs written by hand."""

import json

import numpy as np
import pytest

import tablenet_ir
from support.models import interpret, normal
from tablenet_ir.ir import ops
from tablenet_ir.ir.figures import figures
from tablenet_ir.passes.pipeline import parse_passes, run_passes
from tablenet_ir.search.observe import observer

X = np.random.default_rng(0).integers(0, 4, (400, 8)).astype(np.uint8)
WEIGHTS = np.rint(normal(3, 8) * 20)


def const(name, data, kind="f32"):
    return f"const @{name} : {kind}{list(data.shape)} = {json.dumps(data.tolist())}"


def naive(weights=WEIGHTS, settings="", second=None, shift="%s1 = shl %p1, 1", entry="int"):
    """A layer on two planes, with a table for each and an explicit bias."""
    return tablenet_ir.parse(f"""lut.module 1
        {const("w", weights)}
        const @b : i32[3] = [7, -40, 3]
        table @t0 : {entry} = linear(@w) {{{settings or "chunk = 1"}}}
        table @t1 : {entry} = linear(@w) {{{second or settings or "chunk = 1"}}}
        func @main(%x: u2[?, 8]) -> i32[?, 3] {{
          %i0 = lut.index @t0, %x
          %p0 = lut.gather @t0, %i0
          %i1 = lut.index @t1, %x {{plane = 1}}
          %p1 = lut.gather @t1, %i1
          {shift}
          %s = add %p0, %s1
          %y = add %s, @b
          return %y
        }}""")


def opt(module, text, samples=None):
    return run_passes(
        module, parse_passes(text), observe=samples is not None and observer([samples])
    )


def count(module, kind):
    return sum(isinstance(op, kind) for op in module.ops)


EXACT = X @ WEIGHTS.T + [7, -40, 3]


def test_planes_come_to_share_one_table():
    before, after = naive(), opt(naive(), "share-tables")
    assert figures(after).table_bytes * 2 == figures(before).table_bytes
    np.testing.assert_array_equal(interpret(after, X), EXACT)


def test_a_shifted_table_becomes_a_shift():
    after = opt(naive(second="scale = 2.0", shift="%s1 = add %p1, 0"), "share-tables")
    assert (len(after.tables), count(after, ops.Shl)) == (1, 1)
    np.testing.assert_array_equal(interpret(after, X), EXACT)


def test_a_shifted_table_that_rounds_differently_is_kept():
    module = naive(WEIGHTS + 0.3, second="scale = 2.0", shift="%s1 = add %p1, 0")
    assert len(opt(module, "share-tables").tables) == 2


def test_a_bias_becomes_the_start_value():
    after = opt(naive(), "share-tables,fold-biases")
    assert count(after, ops.Add) == 1
    assert after.scope.tables["@t0"].zero_first_rows.all()
    np.testing.assert_array_equal(interpret(after, X), EXACT)


def test_rows_that_two_planes_share_take_a_third_of_the_bias():
    after = opt(naive(), "share-tables,fold-biases{into=rows}")
    assert after.scope.tables["@t0"].expand()[0, 0].tolist() == [2, -14, 1]
    np.testing.assert_array_equal(interpret(after, X), EXACT)


def test_a_pinned_partition_widens_the_entries():
    after = opt(naive(entry="i8"), "choose-partitions{chunk=4,planes=2}")
    assert (figures(after).tables, figures(after).lookups) == (2, 2)
    assert str(after.scope.tables["@t0"].entry) == "i16"
    np.testing.assert_array_equal(interpret(after, X), EXACT)


def test_a_new_partition_keeps_its_error_bound():
    before = naive(WEIGHTS + normal(3, 8, seed=1))
    after = opt(before, "choose-partitions{chunk=4,planes=1}")
    moved = np.abs(interpret(after, X) - interpret(before, X)).max()
    assert 0 < moved <= 0.5 * (8 + 2) * (1 + 2)


def test_the_cost_model_takes_fewer_lookups_than_the_naive_form():
    assert figures(opt(naive(), "choose-partitions{target=rv32i}")).lookups <= 4


def test_symmetry_halves_a_table():
    before = opt(naive(settings="chunk = 4"), "share-tables")
    after = opt(before, "halve-tables{slack=3},fold-biases")
    assert (before.scope.tables["@t0"].stored_rows, after.scope.tables["@t0"].stored_rows) == (
        30,
        16,
    )
    assert np.abs(interpret(after, X) - EXACT).max() <= 2 * (1 + 2) + 0.5


def test_sparse_inputs_are_not_worth_halving():
    before = opt(naive(settings="chunk = 2, zeros = 0.95"), "share-tables")
    assert opt(before, "halve-tables{target=rv32i,slack=0}") == before


def two_layers(first, second):
    return tablenet_ir.parse(f"""lut.module 1
        {const("u", first)}
        {const("v", second)}
        {const("shift", np.arange(len(first)) % 2, "u8")}
        table @a : int = linear(@u) {{planes = 2}}
        table @b : int = linear(@v) {{planes = 4}}
        func @main(%x: u2[?, 8]) -> i32[?, 3] {{
          %i = lut.index @a, %x
          %p = lut.gather @a, %i
          %d = shr %p, @shift
          %h = clamp %d {{min = 0, max = 15}}
          %j = lut.index @b, %h
          %y = lut.gather @b, %j
          return %y
        }}""")


def test_dead_channels_leave_both_layers():
    first, second = np.rint(normal(6, 8) * 2 + 0.5), np.rint(normal(3, 6) * 9)
    first[1], second[:, 4] = -np.abs(first[1]), 0  # never fires; never read
    before = two_layers(first, second)
    after = opt(before, "drop-dead")
    assert (after.scope.tables["@a"].outputs, after.scope.tables["@b"].partition.inputs) == (4, 4)
    np.testing.assert_array_equal(interpret(after, X), interpret(before, X))


def test_inputs_that_samples_never_use_are_dropped():
    samples = X * np.array([1, 0, 1, 0, 0, 1, 1, 1], np.uint8)
    before = opt(naive(), "share-tables")
    after = opt(before, "drop-dead", samples)
    assert figures(after).tables == 5
    np.testing.assert_array_equal(interpret(after, samples), interpret(before, samples))


def test_compensated_rounding_beats_plain_rounding_on_unseen_samples():
    rng = np.random.default_rng(1)
    x = np.clip(rng.integers(0, 4, (800, 1)) + rng.integers(-1, 2, (800, 8)) // 2, 0, 3).astype(
        "u1"
    )
    weights = normal(3, 8) * 2.5
    module, exact = opt(naive(weights), "share-tables"), x[400:] @ weights.T + [7, -40, 3]
    errors = [
        np.square(
            interpret(opt(module, "narrow-entries{entry=i4}", samples), x[400:]) - exact
        ).mean()
        for samples in (None, x[:400])
    ]
    assert errors[1] < errors[0] / 2


def test_weights_shrink_to_fit_a_narrow_entry():
    after = opt(naive(settings="chunk = 2"), "share-tables,narrow-entries{entry=i4}")
    rows = after.scope.tables["@t0"].expand()
    assert (rows.min(), rows.max(), str(after.scope.tables["@t0"].entry)) == (-8, 7, "i4")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("share-table", "did you mean share-tables"),
        ("choose-partitions{chunks=2}", "did you mean chunk"),
        ("choose-partitions{chunk=two}", "must be a number"),
        ("choose-partitions{target=z80}", "choose-partitions: unknown target"),
        ("choose-partitions{table=nope}", "no table @nope"),
        ("fold-biases{into=x}", "start or rows"),
        ("a,,b{", "pass"),
    ],
)
def test_bad_pipelines_are_named(text, message):
    with pytest.raises(tablenet_ir.TableNetError, match=message):
        opt(naive(), text)
