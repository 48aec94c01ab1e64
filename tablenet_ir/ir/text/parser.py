"""Reads text into a verified module, or reports every fault in it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from lark import Token

from tablenet_ir.ir import ops
from tablenet_ir.ir.constants import Const
from tablenet_ir.ir.errors import Diagnostic, ProgramError, RuleError
from tablenet_ir.ir.header import Header
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.ports import Input, Output
from tablenet_ir.ir.recipes import Recipe, SumRecipe
from tablenet_ir.ir.schema import Kind, Origin
from tablenet_ir.ir.text import literals, sidefile
from tablenet_ir.ir.text.binding import (
    Call,
    bind,
    children,
    declaration_of,
    field_value,
    port_scalar_of,
    scalar_of,
    shape_of,
)
from tablenet_ir.ir.text.formats import FORMATS, format_2_syntax
from tablenet_ir.ir.text.layout import DataSource, Layout, StoredOrigin
from tablenet_ir.ir.text.outline import Entry, Outline
from tablenet_ir.ir.text.syntax import TextError, name_of, string_of
from tablenet_ir.ir.verifier import verify
from tablenet_ir.support.arrays import Array

T = TypeVar("T")


def parse(text: str, file: str = "<text>", path: Path | None = None) -> Module:
    """`file` names the text in messages. `path` is where it lies, and so locates the side file."""
    outline = Outline(text, file)
    module = _Reader(outline, path).module()
    if module.layout.format == 1:
        outline.faults += [
            Diagnostic(f"{what} needs format 2; start the program with lut.module 2", at)
            for what, at in format_2_syntax(module)
        ]
    if not outline.faults:
        _ = module.scope
        return module
    try:
        verify(module, outline.broken)
    except ProgramError as error:
        outline.faults += [fault for fault in error.diagnostics if fault.at]
    raise ProgramError(outline.faults)


class _Reader:
    """Gives each statement its meaning. One with a fault is reported and left out."""

    def __init__(self, outline: Outline, path: Path | None) -> None:
        self.outline, self.entries, self.path = outline, outline.entries, path
        self.source = next(iter(self._each(self.entries["data"], self._source)), None)
        self.tables = self._each(self.entries["table"], self._table)
        self.tensors: dict[str, Array] | None = None
        self.unreadable = bool(self.entries["data"]) and self.source is None

    def module(self) -> Module:
        consts = self._each(self.entries["const"], self._const)
        names = self._each(self.entries["func"], lambda func: name_of(func.parts[1]))
        inputs = [
            Entry(func.block, Origin(func.block.place(port)), port.children)
            for func in self.entries["func"]
            for port in func.parts[2].children
        ]
        # Where the first line is missing, that fault is enough: assume the latest format.
        version = next((int(entry.parts[1]) for entry in self.entries["header"]), FORMATS[-1])
        return Module(
            consts,
            self.tables,
            self._each(inputs, self._input),
            self._each(self.entries["op"], self._op),
            self._each(self._results(), self._output),
            Layout(names[0] if names else "", self.source, self.outline.comments, version),
            next(iter(self._each(self.entries["header"], self._header)), Header()),
        )

    def _each(self, entries: Iterable[Entry], read: Callable[[Entry], T]) -> tuple[T, ...]:
        found = []
        for entry in entries:
            try:
                found.append(read(entry))
            except TextError as fault:
                at = entry.block.place(fault.at)
                self.outline.report(entry.block, Diagnostic(str(fault), at))
            except ProgramError as error:
                self.outline.report(entry.block, *error.diagnostics)
        return tuple(found)

    def _header(self, entry: Entry) -> Header:
        word, _, attributes = entry.parts
        return bind(Header, Call(word, (), children(attributes)), entry.block, entry.origin)

    def _source(self, entry: Entry) -> DataSource:
        word, attributes = entry.parts
        call = Call(word, (), children(attributes))
        return bind(DataSource, call, entry.block, entry.origin, name="")

    def _const(self, entry: Entry) -> Const:
        _, name, word, sizes, value = entry.parts
        scalar, shape, origin = scalar_of(word), shape_of(sizes), entry.origin
        if isinstance(value, Token) or value.data == "list":
            data = literals.literal_data(value, scalar, shape)
        else:
            key = value.children[1]
            data = literals.stored_data(key, self._stored(entry), scalar, shape)
            origin = StoredOrigin(origin.at, {}, origin.above, origin.beside, string_of(key))
        return Const(name_of(name), scalar, data, origin=origin)

    def _stored(self, user: Entry) -> dict[str, Array]:
        """The side file's constants. Only the first user of an unreadable one reports it."""
        if self.unreadable:
            raise ProgramError([])
        if self.tensors is None:
            source = self.source or DataSource("", origin=user.origin)
            try:
                self.tensors = sidefile.read_tensors(source, self.path)
            except RuleError as error:
                self.unreadable = True
                at = source.origin.fields.get(error.field, source.origin.at)
                raise ProgramError([Diagnostic(str(error), at)]) from None
        return self.tensors

    def _table(self, entry: Entry) -> Recipe:
        _, name, kind, word, operands, attributes = entry.parts
        return bind(
            declaration_of(word, Recipe, "recipe"),
            Call(word, children(operands), children(attributes)),
            entry.block,
            replace(entry.origin, fields={"entry": entry.block.place(kind)}),
            name=name_of(name),
            entry=None if kind == "int" else scalar_of(kind),
        )

    def _input(self, entry: Entry) -> Input:
        name, word, sizes, attributes = entry.parts
        call = Call(name, (), children(attributes))
        scalar, shape = port_scalar_of(word), shape_of(sizes, True)
        given = {"name": name_of(name), "scalar": scalar, "shape": shape}
        return bind(Input, call, entry.block, entry.origin, **given)

    def _results(self) -> list[Entry]:
        """Each returned value, joined with the type that the function declares for it."""
        if not (self.entries["func"] and self.entries["return"]):
            return []
        func, last = self.entries["func"][0], self.entries["return"][0]
        types, values = func.parts[3].children, last.parts[1:]
        if len(types) != len(values):
            message = f"the function declares {len(types)} results, but returns {len(values)}"
            self.outline.faults.append(Diagnostic(message, last.origin.at))
            return []
        return [
            Entry(func.block, Origin(last.block.place(value)), [value, result])
            for value, result in zip(values, types, strict=True)
        ]

    def _output(self, entry: Entry) -> Output:
        value, result = entry.parts
        bare = result.data == "bare_output"
        parts: list[Any] = [None, *result.children, None] if bare else result.children
        title, word, sizes, attributes = parts
        return bind(
            Output,
            Call(word, (), children(attributes)),
            entry.block,
            entry.origin,
            name=name_of(value),
            scalar=port_scalar_of(word),
            shape=shape_of(sizes, True),
            title=string_of(title) if title else "",
        )

    def _op(self, entry: Entry) -> ops.Op:
        name, word, operands, attributes = entry.parts
        declaration = declaration_of(word, ops.Op, "op")
        call = Call(word, children(operands), children(attributes))
        given: dict[str, Any] = {"name": name_of(name)}
        if declaration is ops.Index:
            call, given["table"] = self._index_table(name, call)
        return bind(declaration, call, entry.block, entry.origin, **given)

    def _index_table(self, name: Token, call: Call) -> tuple[Call, str]:
        """`lut.index` may leave its table to the gather that follows, and may repeat `chunk`."""
        named = call.operands[0].type == "GLOBAL"
        token = call.operands[0] if named else self._gathered_from.get(name)
        if token is None:
            message = f"no lut.gather uses {name}, so name its table: lut.index @table, %value"
            raise TextError(message, call.word)
        table = self._tables_by_name.get(name_of(token))
        others = [pair for pair in call.attributes if pair.children[0] != "chunk"]
        for key, syntax in map(children, call.attributes):
            stated = field_value(Kind.INTS, syntax) if key == "chunk" else None
            if stated is not None and isinstance(table, SumRecipe) and stated != table.chunk:
                sizes = ", ".join(map(str, table.chunk))
                message = f"{token} has chunk = {sizes}; leave chunk out here to follow the table"
                raise TextError(message, syntax)
        return Call(call.word, call.operands[named:], others), name_of(token)

    @cached_property
    def _tables_by_name(self) -> dict[str, Recipe]:
        return {table.name: table for table in self.tables}

    @cached_property
    def _gathered_from(self) -> dict[str, Token]:
        """For each index, the table of the first gather that uses it."""
        uses = (e.parts[2].children for e in self.entries["op"] if e.parts[1] == "lut.gather")
        pairs = [operands for operands in uses if operands[0].type == "GLOBAL"]
        return {operands[-1]: operands[0] for operands in reversed(pairs)}
