"""`tablenet edit` changes one layer and keeps the program's meaning."""

import functools
from dataclasses import replace

import numpy as np
import pytest

import tablenet_ir
from support import ROOT, require_tools
from support.models import chain, interpret, normal
from tablenet_ir.editing.audit import warn_about_edits
from tablenet_ir.editing.edit import edit_layer
from tablenet_ir.passes.base import layers
from tablenet_ir.passes.pipeline import parse_passes, run_passes
from tablenet_ir.search.metrics import fidelity
from tablenet_ir.search.observe import observer

X = normal(96, 3, 6, 6)
DESIGNS = {
    "offset": {"bits": 8, "planes": 4, "chunk": 1, "entry": "i16", "signed": "offset"},
    "signed": {"bits": 8, "planes": 2, "chunk": 2, "signed": "planes"},
    "narrow": {"bits": 7, "planes": 1, "chunk": 1, "entry": "i7"},
    "codebook": {"bits": 6, "codebook": True},
    "overlap": {"bits": 8, "planes": 4, "conv": "overlap"},
}


@functools.cache
def compiled(design):
    model = chain(
        (3, 6, 6),
        ("Conv", normal(8, 3, 3, 3) / 5, normal(8), {"pads": [1] * 4}),
        ("Relu",),
        ("MaxPool", {"kernel_shape": [2, 2], "strides": [2, 2]}),
        ("Conv", normal(8, 8, 3, 3) / 8, normal(8), {"pads": [1] * 4}),
        ("Relu",),
        ("Flatten",),
        ("Gemm", normal(72, 5) / 8, normal(5)),
    )
    return tablenet_ir.compile(model, X, target="rv32i", **DESIGNS[design])


def edited_layers(module, **changes):
    """Each layer's table after the change, and the fidelity to the program before it."""
    before = interpret(module, X)
    for table, _ in layers(module):
        changed = tablenet_ir.parse(str(edit_layer(module, table.name, **changes)))
        assert not warn_about_edits(changed)
        yield changed, changed.scope.tables[table.name], fidelity(interpret(changed, X), before)


CHANGES = [
    ("offset", {"planes": 2}, 50),
    ("offset", {"planes": 3, "chunk": 2}, 49),
    ("offset", {"entry": "i8"}, 34),
    ("offset", {"bits": 5}, 33),
    ("offset", {"bits": 10}, 46),
    ("signed", {"planes": 8, "chunk": 1}, 57),
    ("signed", {"bits": 6, "entry": "i8"}, 34),
    ("narrow", {"planes": 3}, np.inf),
    ("narrow", {"bits": 9}, 37),
    ("codebook", {"bits": 5}, 33),
    ("codebook", {"entry": "i8"}, 36),
    ("overlap", {"bits": 6, "entry": "i8", "planes": 2}, 37),
]


@pytest.mark.parametrize(("design", "changes", "least_db"), CHANGES, ids=str)
def test_a_layer_gets_what_is_asked_and_keeps_its_meaning(design, changes, least_db):
    found = []
    for module, table, db in edited_layers(compiled(design), **changes):
        (total,) = next(sums for other, sums in layers(module) if other is table)
        has = {
            "bits": module.scope.values[total.x].scalar.bits,
            "planes": table.partition.planes,
            "chunk": table.partition.chunk[0],
            "entry": str(table.entry),
        }
        assert {key: has[key] for key in changes} == changes
        found.append(db)
    assert len(found) == 3 and min(found) >= least_db


@pytest.mark.parametrize("passes", ["halve-tables{slack=9}", "fold-biases{into=rows}"])
def test_what_the_rows_hold_beyond_the_product_is_kept(passes):
    module = run_passes(compiled("offset"), parse_passes(passes))
    assert any(table.symmetric or table.bias is not None for table, _ in layers(module))
    assert min(db for *_, db in edited_layers(module, planes=3)) > 49


def test_an_edited_program_gives_the_same_bits_in_c():
    require_tools("cc")
    module = compiled("offset")
    for table, _ in layers(module):
        module = edit_layer(module, table.name, bits=6, entry="i6", planes=1)
    np.testing.assert_equal(tablenet_ir.build(module, "c")(X), interpret(module, X))


def test_samples_make_narrow_entries_more_accurate():
    module = compiled("narrow")
    name, before = layers(module)[1][0].name, interpret(module, X[48:])
    plain, tuned = (
        fidelity(interpret(edit_layer(module, name, entry="i4", observe=observe), X[48:]), before)
        for observe in (None, observer([X[:48]]))
    )
    assert plain > 23 and tuned > plain + 5


def test_another_reader_of_the_input_keeps_its_bits():
    module = compiled("offset")
    table, (total,) = layers(module)[2]
    info = module.scope.values[total.x]
    codes = replace(module.outputs[0], name=total.x, scalar=info.scalar, shape=info.shape)
    codes = replace(codes, title="codes", gain=0, bias=0)
    module = replace(module, outputs=(*module.outputs, codes))
    before, after = (interpret(m, X) for m in (module, edit_layer(module, table.name, bits=4)))
    np.testing.assert_equal(after["codes"], before["codes"])
    label = module.outputs[0].label
    assert not np.array_equal(after[label], before[label])


def test_whole_weights_keep_every_bit_and_values_keep_their_names():
    module = tablenet_ir.load(ROOT / "examples/stripes.lut")
    x = np.random.default_rng(0).integers(0, 4, (200, 9))
    changed = edit_layer(edit_layer(module, "contrast", planes=2), "@vote", planes=1, chunk=4)
    np.testing.assert_equal(interpret(changed, x), interpret(module, x))
    assert {"%halved", "%hidden", "%scores"} <= changed.scope.values.keys()


@pytest.mark.parametrize(
    ("layer", "changes", "message"),
    [
        ("vote", {}, "nothing to change"),
        ("vot", {"bits": 2}, "did you mean @vote"),
        ("vote", {"chunk": 0}, "chunk must be a whole number"),
        ("vote", {"bits": 17}, "from 1 to 16"),
        ("vote", {"entry": "f16"}, "holds integers"),
        ("contrast", {"bits": 4}, "no more than its 2 bits"),
    ],
)
def test_an_impossible_edit_is_refused(layer, changes, message):
    with pytest.raises(tablenet_ir.TableNetError, match=message):
        edit_layer(tablenet_ir.load(ROOT / "examples/stripes.lut"), layer, **changes)
