"""Every text gives a diagnostic or a program that runs safely.

Set TABLENET_FUZZ_EXAMPLES for a long run with fresh seeds.
"""

import os
import random
import re
import warnings

import numpy as np
from hypothesis import event, given, settings

import tablenet_ir
from support import ROOT
from support.programs import random_inputs, random_program, seeds
from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.ir import entries
from tablenet_ir.ir.errors import ProgramError
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.layer_figures import layer_figures
from tablenet_ir.ir.ops import Op
from tablenet_ir.ir.recipes import Recipe
from tablenet_ir.ir.schema import declared, fields

LONG = int(os.environ.get("TABLENET_FUZZ_EXAMPLES", "0"))
DECLARATIONS = declared(Op) | declared(Recipe)
TOKEN = re.compile(r'[%@]?"(?:[^"\\\n]|\\.)*"|[%@\w.+-]+|\s+|.')
NUMBERS = "0 1 2 3 4 -1 -2 7 8 16 31 32 33 40 64 65 255 4096 65536 0.5 -0.0 1e-45 1e-320 3e38 1e308"
NUMBERS += " 1e999 2147483647 2147483648 -2147483648 -2147483649 " + "9" * 30 + " " + "9" * 5000
TYPES = "u1 u2 u8 u31 u32 u64 i1 i4 i8 i16 i32 i64 f16 f32 f64 int u0 f8"
STRINGS = r'"" "e2m0" "e7m10" "binary16" "alternating" "dither" "log" "exp" "\u0000" "\ud800" "\x"'
NOISE = [*'{}[]()"\\,:=?%@\n\r\t\0#\ufeff\u00e9\u0663', "//", "->", "true", "[]", "[[", "return"]


def kind_of(token):
    if re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", token):
        return NUMBERS.split()
    if re.fullmatch(r"[uif]\d+|int", token):
        return TYPES.split()
    if token in DECLARATIONS:
        return list(DECLARATIONS)
    return STRINGS.split() if token.startswith('"') else []


def add_attribute(rng, line, names):
    word = next((token for token in TOKEN.findall(line) if token in DECLARATIONS), None)
    specs = [spec for spec in fields(DECLARATIONS[word]) if spec.is_attribute] if word else []
    if not specs:
        return line
    numbers = rng.choices(NUMBERS.split()[:12], k=rng.randrange(5))
    values = [*NUMBERS.split(), *STRINGS.split(), *names, *["true", f"[{', '.join(numbers)}]"] * 9]
    name = rng.choice(specs).name
    line = re.sub(rf"\b{name} = (\[.*?\]|[^,}}]*),? ?", "", line)
    pair = f"{name} = {rng.choice(values)}"
    return line.replace("{", f"{{{pair}, ", 1) if "{" in line else f"{line} {{{pair}}}"


def mutate(rng, text):
    lines = text.split("\n")
    at, move = rng.randrange(len(lines)), rng.random()
    tokens, names = TOKEN.findall(lines[at]) or [""], re.findall(r"[%@][\w.]+", text) or ["%x"]
    where = rng.randrange(len(tokens))
    if move < 0.05:
        lines.insert(rng.randrange(len(lines)), lines.pop(at) if move < 0.03 else lines[at])
    elif move < 0.08:
        del lines[at]
    elif move < 0.2:
        tokens[where : where + rng.randrange(2)] = rng.choices(NOISE, k=rng.randrange(3))
        lines[at] = "".join(tokens)
    elif move < 0.5:
        lines[at] = add_attribute(rng, lines[at], [name for name in names if name[0] == "@"][:9])
    else:
        options = [[n for n in names if n[0] == t[:1]] or kind_of(t) for t in tokens]
        if places := [place for place, choices in enumerate(options) if choices]:
            where = rng.choice(places)
            tokens[where] = rng.choice(options[where])
        lines[at] = "".join(tokens)
    return "\n".join(lines)


def exercise(text):
    """Whether the text is a program. Anything but a diagnostic or a sound run fails the test."""
    try:
        module = tablenet_ir.parse(text)
    except ProgramError as error:
        assert error.diagnostics and str(error)
        return False
    printed = str(module)
    assert tablenet_ir.parse(printed) == module
    assert str(tablenet_ir.parse(printed)) == printed
    counts = figures(module)
    assert sum(layer.lookups for layer in layer_figures(module)) == counts.lookups
    if counts.table_bytes < 2**22 and max(v.size for v in module.scope.values.values()) < 2**16:
        for table in module.scope.tables.values():
            assert len(list(entries.rows(table, range(1)))) == 1
        for name, value in Interpreter(module).trace(random_inputs(module, 5)):
            info = module.scope.values[name]
            turns = [module.scope.turns(name)] * (name in module.scope.loops)
            assert value.shape == (5, *turns, *info.shape), name
            assert info.is_float or np.all((info.lo <= value) & (value <= info.hi)), name
    return True


def original(rng):
    if rng.random() < 0.6:
        return str(random_program(rng.randrange(2**32), floats=True, moves=rng.randint(1, 4)))
    path = rng.choice(["examples/stripes.lut", "tests/fixtures/format1.lut"])
    return str(tablenet_ir.load(ROOT / path))


@settings(max_examples=LONG or 60, derandomize=not LONG)
@given(seeds)
def test_every_text_gives_a_diagnostic_or_a_safe_program(seed):
    rng = random.Random(seed)
    text = original(rng)
    with warnings.catch_warnings(action="error"):
        for _ in range(12):
            changed = mutate(rng, mutate(rng, text) if rng.random() < 0.2 else text)
            try:
                valid = exercise(changed)
            except BaseException as failure:
                failure.add_note(changed)
                raise
            event("a changed program ran" if valid and changed != text else "a text was refused")
            text = changed if valid else text
