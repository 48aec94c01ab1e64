"""Writes a module as text, guided by `schema.fields` alone."""

from __future__ import annotations

import json
import re
import textwrap
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tablenet_ir.ir.constants import Const
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.ops import End, Entry, Exit, Op
from tablenet_ir.ir.recipes import Recipe
from tablenet_ir.ir.schema import Field, Kind, Origin, Statement, fields
from tablenet_ir.ir.text import sidefile
from tablenet_ir.ir.text.formats import format_of
from tablenet_ir.ir.text.layout import DataSource, StoredOrigin
from tablenet_ir.support.arrays import Array

_INLINE_ELEMENTS = 16
_INLINE_FACTORS = 4  # scales and steps have many digits, so fewer of them fill a line
_FACTORS = ("scale", "step", "offset")
_WIDTH = 100
_PLAIN = re.compile(r"[%@][A-Za-z0-9_.]+")

Line = tuple[str, Origin]


def storage_keys(module: Module) -> dict[str, str]:
    """The key of each constant that belongs in the side file. What an author spelt out stays."""
    roles = {
        name: spec.name
        for statement in (*module.tables, *module.ops)
        for spec, name in statement.references()
    }
    keys = {}
    for const in module.consts:
        if roles.get(const.name) == "codebook":  # there to be read and edited
            continue
        most = _INLINE_FACTORS if roles.get(const.name) in _FACTORS else _INLINE_ELEMENTS
        spelt_out = const.origin.at is not None and not isinstance(const.origin, StoredOrigin)
        if const.data.size > most and not spelt_out:
            usable = _PLAIN.fullmatch(const.name) and const.name != "@__metadata__"
            keys[const.name] = const.name[1:] if usable else ascii(const.name)
    return keys


def stored_tensors(module: Module) -> dict[str, Array]:
    keys = storage_keys(module)
    return {keys[const.name]: const.data for const in module.consts if const.name in keys}


def self_contained(module: Module) -> str:
    """The text with the side file embedded in its last line."""
    tensors = stored_tensors(module)
    return print_module(module, sidefile.embed(tensors) if tensors else None)


def reformatted(module: Module) -> str:
    """The text of a parsed module, which goes on using the side file that it was read with."""
    origins = {const.name: const.origin for const in module.consts}
    keys = {name: at.key for name, at in origins.items() if isinstance(at, StoredOrigin)}
    return print_module(module, module.layout.source, keys)


def print_module(
    module: Module, source: DataSource | None = None, keys: Mapping[str, str] | None = None
) -> str:
    """The text, with `source` as its `lut.data` line and `keys` for the stored constants."""
    keys = storage_keys(module) if keys is None else keys

    def line(rule: str, text: str) -> Line:
        return text, module.layout.comments.get(rule, Origin())

    data = [line("data", f"lut.data{_attributes(source) or ' {}'}")] if source else []
    embedded = bool(source and source.base64)
    declarations = [
        (_const(s, keys.get(s.name)) if isinstance(s, Const) else _table(s), s.origin)
        for s in _declarations(module)
    ]
    returned = ", ".join(format_name(output.name) for output in module.outputs)
    body = list(_indented(module.ops))
    function = [
        *_commented([line("func", _signature(module))]),
        *_commented([*body, line("return", f"return {returned}")], indent="  "),
        *_commented([line("end", "}")]),
    ]
    header = f"lut.module {format_of(module)}{_attributes(module.header)}"
    sections = [
        _commented([line("header", header), *([] if embedded else data)]),
        _commented(declarations),
        function,
        _commented(data if embedded else []),
        _commented([line("closing", "")]),
    ]
    texts = ("\n".join(section).strip("\n") for section in sections)
    return "\n\n".join(filter(None, texts)) + "\n"


def _indented(ops: Sequence[Op]) -> Iterator[Line]:
    """The ops, with those that run in each turn of a loop set further in."""
    inside: set[str] = set()
    for op in ops:
        follows = not isinstance(op, End | Exit) and not inside.isdisjoint(op.uses)
        if follows or isinstance(op, Entry):
            inside.add(op.name)
        yield "  " * (op.name in inside) + format_op(op), op.origin


def _commented(lines: Sequence[Line], indent: str = "") -> list[str]:
    """Statements with their comments, of which those beside short lines are aligned."""
    lengths = (len(text) for text, origin in lines if origin.beside and len(text) <= 60)
    column = max(lengths, default=0)
    result: list[str] = []
    for text, origin in lines:
        margin = indent + text[: len(text) - len(text.lstrip(" "))]
        for comment in origin.above:
            if comment or (result and result[-1]):
                result.append(comment and margin + comment)
        result.append(indent + (f"{text:{column}}  {origin.beside}" if origin.beside else text))
    return result


def _declarations(module: Module) -> Iterator[Const | Recipe]:
    """Constants and tables, each in their order, with a table's constants just before it."""
    waiting = deque(module.consts)
    unprinted = {const.name for const in waiting}
    for table in module.tables:
        while waiting and (unprinted.intersection(table.uses) or _precedes(waiting[0], table)):
            unprinted.discard(waiting[0].name)
            yield waiting.popleft()
        yield table
    yield from waiting


def _precedes(first: Statement, second: Statement) -> bool:
    here, there = first.origin.at, second.origin.at
    return here is not None and there is not None and here.line < there.line


def _const(const: Const, key: str | None) -> str:
    shape = list(const.data.shape) or ""
    head = f"const {format_name(const.name)} : {const.scalar}{shape} = "
    if key is not None:
        return f"{head}file({_string(key)})"
    return head + _literal(const.data, "", _WIDTH - len(head))


def _literal(data: Array, indent: str, room: int) -> str:
    """Nested lists, with one row on each line if they take more than `room`."""
    if data.ndim == 0:
        shortest = str(data[()])  # Read through f64, this can round to a neighbour.
        exact = data.dtype.kind != "f" or data.dtype.type(float(shortest)) == data
        return shortest if exact else repr(float(data))
    inner = indent + "  "
    items = [_literal(np.asarray(row), inner, _WIDTH - len(inner)) for row in data]
    flat = f"[{', '.join(items)}]"
    if len(flat) <= room or (data.ndim == 1 and len(data) <= _INLINE_ELEMENTS):
        return flat
    if data.ndim == 1 and indent:
        return flat  # a row of a matrix keeps to one line
    if data.ndim == 1:
        lines = textwrap.wrap(flat[1:-1], _WIDTH - len(inner) - 1, break_on_hyphens=False)
        items = [line.rstrip(",") for line in lines]
    return "[\n" + "".join(f"{inner}{item},\n" for item in items) + f"{indent}]"


def _table(table: Recipe) -> str:
    head = f"table {format_name(table.name)} : {table.entry or 'int'}"
    return f"{head} = {table.mnemonic}({_operands(table)}){_attributes(table)}"


def format_op(op: Op) -> str:
    return f"{format_name(op.name)} = {op.mnemonic} {_operands(op)}{_attributes(op)}"


def _signature(module: Module) -> str:
    inputs = ", ".join(f"{format_name(p.name)}: {p.type}{_attributes(p)}" for p in module.inputs)
    outputs = ", ".join(
        (f"{_string(port.title)}: " if port.title else "") + port.type + _attributes(port)
        for port in module.outputs
    )
    if not any(outputs == port.type for port in module.outputs):
        outputs = f"({outputs})"
    return f"func {format_name(module.layout.function)}({inputs}) -> {outputs} {{"


def _operands(statement: Statement) -> str:
    specs = (spec for spec in fields(type(statement)) if not spec.is_attribute)
    return ", ".join(_field(spec, getattr(statement, spec.name)) for spec in specs)


def _attributes(statement: Statement) -> str:
    """Those without their default value, and `chunk`, which is the one that people look for."""
    pairs = [
        f"{spec.name} = {_field(spec, getattr(statement, spec.name))}"
        for spec in fields(type(statement))
        if spec.is_attribute
        and (getattr(statement, spec.name) != spec.default or spec.name == "chunk")
    ]
    return f" {{{', '.join(pairs)}}}" if pairs else ""


def _field(spec: Field, held: Any) -> str:
    if spec.kind is Kind.TEXT:
        return _string(held)
    if spec.kind is Kind.TEXTS:
        return _strings(held)
    if spec.kind is Kind.BOOL:
        return "true" if held else "false"
    if not isinstance(held, tuple):
        return _atom(held)
    items = ", ".join(map(_atom, held))
    bare = spec.kind is Kind.VALUES or (spec.name == "chunk" and len(held) == 1)
    return items if bare else f"[{items}]"


def _strings(texts: Sequence[str]) -> str:
    """A list of names, on lines of their own if they are many."""
    lines: list[str] = []
    for item in map(_string, texts):
        if lines and len(lines[-1]) + len(item) + len("  , ,") <= _WIDTH:
            lines[-1] += f", {item}"
        else:
            lines.append(item)
    return "[\n" + "".join(f"  {line},\n" for line in lines) + "]" if lines[1:] else f"[{lines[0]}]"


def _atom(held: Any) -> str:
    if isinstance(held, str):
        return format_name(held)
    return repr(float(held)) if isinstance(held, float | np.floating) else str(int(held))


def format_name(name: str) -> str:
    return name if _PLAIN.fullmatch(name) else name[0] + _string(name[1:])


def _string(text: str) -> str:
    return json.dumps(text, ensure_ascii=not text.isprintable())
