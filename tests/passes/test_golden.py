"""Small programs before and after each pass, written to be read as examples.

`golden/PASS/NAME.lut` is a program whose opening comment says what should happen to it, and
`NAME.after.lut` is what `tablenet opt` prints below that comment. Where there is no such file, the
pass must leave the program as it is. The comment ends with these settings:

    // passes: drop-dead{least=0.5}
    // samples: few.csv                  (optional; a file in the same folder, for --calib)
    // outputs move by at most: 0

After a change that is meant to alter a result, write the new text with `tablenet opt NAME.lut
--passes ... -o NAME.after.lut`, and check that the comment still explains it.
"""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest

import tablenet_ir
from support.command import succeeds
from support.models import interpret
from tablenet_ir.passes.pipeline import PASSES, options

GOLDEN = Path(__file__).parent / "golden"
EXAMPLES = sorted(path for path in GOLDEN.glob("*/*.lut") if ".after" not in path.suffixes)
each_example = pytest.mark.parametrize(
    "example", EXAMPLES, ids=lambda path: f"{path.parent.name}/{path.stem}"
)


def setting(example, name):
    match = re.search(rf"^// {name}: (.+)$", example.read_text(), re.MULTILINE)
    return match and match[1]


def optimized(example):
    samples = setting(example, "samples")
    calibration = ["--calib", example.parent / samples] if samples else []
    return succeeds("opt", example, "--passes", setting(example, "passes"), *calibration)


def without_opening_comment(text):
    return text[text.index("lut.module") :]


def inputs_for(example):
    """The example's samples if it has any, or else every input that the program can take."""
    if samples := setting(example, "samples"):
        return np.loadtxt(example.parent / samples, np.int32, delimiter=",")
    (port,) = tablenet_ir.load(example).inputs
    values = range(port.scalar.min, port.scalar.max + 1)
    vectors = np.array(list(itertools.product(values, repeat=port.shape[-1])))
    return np.tile(vectors, np.prod(port.shape[:-1], dtype=int))  # the same at every position


@each_example
def test_the_pass_gives_the_expected_text(example):
    after = example.with_suffix(".after.lut")
    expected = after.read_text() if after.exists() else succeeds("opt", example)
    assert without_opening_comment(optimized(example)) == without_opening_comment(expected)


@each_example
def test_outputs_move_as_far_as_the_example_says(example):
    x = inputs_for(example)
    before = interpret(tablenet_ir.load(example), x)
    after = interpret(tablenet_ir.parse(optimized(example)), x)
    assert np.abs(after - before).max() == int(setting(example, "outputs move by at most"))


@pytest.mark.parametrize("name", PASSES)
def test_every_pass_and_option_has_an_example(name):
    pipelines = [setting(example, "passes") for example in EXAMPLES if example.parent.name == name]
    assert pipelines
    assert set(re.findall(r"(\w+)=", " ".join(pipelines))) == set(options(PASSES[name]))
