"""Estimates the stack that generated code needs, on the safe side, without a compiler."""

from __future__ import annotations

import re

from tablenet_ir.backends.c.code.unit import Function, Unit

# Words that a frame may hold besides its variables: saved registers, arguments and temporaries.
_SPARE_WORDS = 24
_DECLARATION = re.compile(r"\b\w+_t[ *]+(?:const )?\w+(?:\[(\d+)\])?\s*[=;,]")


def estimated_stack_bytes(unit: Unit, word_bytes: int = 4) -> int:
    """As if every variable in scope were on the stack: in the entry, one step and one helper."""
    steps = {name for name, _ in unit.steps}
    frames = [(function.name in steps, _frame_words(function)) for function in unit.functions]
    step = max((words for is_step, words in frames if is_step), default=0)
    helper = max((words for is_step, words in frames if not is_step), default=0)
    if unit.encodes:
        helper = max(helper, 2 * _SPARE_WORDS)  # the minifloat encoder calls one level deeper
    return (_SPARE_WORDS + step + helper) * max(word_bytes, 4)


def _frame_words(function: Function) -> int:
    scopes, most = [function.parameters.count(",") + 1], 0
    for line in map(str.strip, function.body.splitlines()):
        if line.startswith("}") and len(scopes) > 1:
            scopes.pop()
        if line.endswith("{"):
            scopes.append(0)
        scopes[-1] += sum(int(length or 1) for length in _DECLARATION.findall(line))
        most = max(most, sum(scopes))
    return most + _SPARE_WORDS
