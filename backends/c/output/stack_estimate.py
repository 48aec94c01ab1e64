"""Estimates the stack that generated code needs, on the safe side, without a compiler."""

from __future__ import annotations

import re

from tablenet_ir.backends.c.code.unit import Function, Unit

# What a frame may hold besides its variables: saved registers, arguments and temporaries. A core
# with 16-bit pointers saves at most 20 bytes of registers, and its compilers hoist little.
_SPARE_WORDS, _SPARE_SHORT_WORDS = 24, 14
_SHORT_WORD_BYTES = 2
_ENCODER_FRAMES = 3  # the minifloat encoder's two levels of calls, and its variables
_DECLARATION = re.compile(r"\b\w+?(\d*)_t([ *]+)(?:const )?\w+(?:\[(\d+)\])?\s*[=;,]")


def estimated_stack_bytes(unit: Unit, word_bytes: int = 4) -> int:
    """As if every variable in scope were on the stack: in the entry, one step and one helper."""
    word = max(word_bytes, _SHORT_WORD_BYTES)  # an 8-bit core has pointers of 16 bits
    spare = word * (_SPARE_SHORT_WORDS if word == _SHORT_WORD_BYTES else _SPARE_WORDS)
    steps = {name for name, _ in unit.steps}
    frames = [(f.name in steps, spare + _variable_bytes(f, word)) for f in unit.functions]
    step = max((size for is_step, size in frames if is_step), default=0)
    helper = max((size for is_step, size in frames if not is_step), default=0)
    return spare + step + max(helper, _ENCODER_FRAMES * spare * unit.encodes)


def _variable_bytes(function: Function, word: int) -> int:
    """The most that the variables in scope take at once. None is smaller than a word."""
    scopes, most = [word * (function.parameters.count(",") + 1)], 0
    for line in map(str.strip, function.body.splitlines()):
        if line.startswith("}") and len(scopes) > 1:
            scopes.pop()
        if line.endswith("{"):
            scopes.append(0)
        for bits, stars, length in _DECLARATION.findall(line):
            size = word if "*" in stars else max(int(bits or 0) // 8, word)
            scopes[-1] += size * int(length or 1)
        most = max(most, sum(scopes))
    return most
