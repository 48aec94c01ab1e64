"""Turns the syntax of one statement into its declaration, guided by `schema.fields` alone."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from lark import Token

from tablenet_ir.ir.errors import Diagnostic, Location, ProgramError, RuleError
from tablenet_ir.ir.schema import Field, Kind, Origin, Statement, declared, fields
from tablenet_ir.ir.text.syntax import (
    Block,
    Node,
    TextError,
    excerpt,
    name_of,
    number_of,
    string_of,
)
from tablenet_ir.ir.types import BOOL, Scalar
from tablenet_ir.support.arrays import Shape
from tablenet_ir.support.errors import suggest

S = TypeVar("S", bound=Statement)

_ITEMS = {Kind.INTS: Kind.INT, Kind.FLOATS: Kind.FLOAT, Kind.TEXTS: Kind.TEXT}
_TOKENS = {
    Kind.VALUE: ("LOCAL",),
    Kind.VALUES: ("LOCAL",),
    Kind.CONST: ("GLOBAL",),
    Kind.TABLE: ("GLOBAL",),
    Kind.OPERAND: ("LOCAL", "GLOBAL", "NUMBER"),
    Kind.NUMBERS: ("GLOBAL", "NUMBER"),
    Kind.BOOL: ("WORD",),
    Kind.TEXT: ("STRING",),
}


@dataclass(frozen=True)
class Call:
    """A word of the text with the operands and attributes that follow it."""

    word: Token
    operands: Sequence[Token] = ()
    attributes: Sequence[Node] = ()


def children(node: Node | None) -> list[Any]:
    return [] if node is None else node.children


def declaration_of(word: Token, base: type[S], what: str) -> type[S]:
    known: dict[str, type[S]] = declared(base)
    if word not in known:
        qualified = [name for name in known if name.endswith(f".{word}")]
        hint = suggest(word, known) or f"; expected one of {', '.join(sorted(known))}"
        if qualified:
            hint = f"; did you mean {' or '.join(qualified)}?"
        if word.lower().startswith(("mul", "div")):
            hint = "; nothing multiplies or divides: use a table, shl or shr"
        raise TextError(f"unknown {what} {excerpt(word)}{hint}", word)
    return known[word]


def bind(declaration: type[S], call: Call, block: Block, origin: Origin, **given: Any) -> S:
    """A statement from its text and the `given` fields, or a `ProgramError` with every fault."""
    specs = [spec for spec in fields(declaration) if spec.name not in given]
    faults: list[TextError] = []
    written = _match_operands([s for s in specs if not s.is_attribute], call, faults)
    written += _match_attributes([s for s in specs if s.is_attribute], call, faults)
    places: dict[str, Location] = dict(origin.fields)
    for spec, syntax in written:
        places.setdefault(spec.name, block.place(syntax))
        try:
            held = field_value(spec.kind, syntax)
        except TextError as fault:
            faults.append(fault)
            continue
        if spec.kind is Kind.VALUES:
            given.setdefault(spec.name, []).append(held)
        else:
            given[spec.name] = held
    if faults:
        raise ProgramError([Diagnostic(str(fault), block.place(fault.at)) for fault in faults])
    given = {name: tuple(v) if isinstance(v, list) else v for name, v in given.items()}
    return declaration(**given, origin=dataclasses.replace(origin, fields=places))


def _match_operands(
    specs: list[Field], call: Call, faults: list[TextError]
) -> list[tuple[Field, Token | Node]]:
    wanted = ", then ".join(spec.kind.value for spec in specs) or "no operands"
    if specs and specs[-1].kind is Kind.VALUES:
        specs = specs + specs[-1:] * (len(call.operands) - len(specs))
    if len(specs) != len(call.operands):
        at = call.operands[len(specs)] if len(call.operands) > len(specs) else call.word
        faults.append(TextError(f"{call.word} takes {wanted}", at))
        return []
    return list(zip(specs, call.operands, strict=True))


def _match_attributes(
    specs: list[Field], call: Call, faults: list[TextError]
) -> list[tuple[Field, Token | Node]]:
    known = {spec.name: spec for spec in specs}
    written: dict[str, tuple[Field, Token | Node]] = {}
    misspelt = False
    for key, syntax in map(children, call.attributes):
        if key in written:
            faults.append(TextError(f"{key} is given twice", key))
        elif key in known:
            written[key] = known[key], syntax
        else:
            misspelt = True
            hint = suggest(key, known) or f"; it takes {', '.join(known) or 'none'}"
            faults.append(TextError(f"{call.word} has no attribute {excerpt(key)}{hint}", key))
    missing = [s for s in specs if s.default is dataclasses.MISSING and s.name not in written]
    if missing and not misspelt:
        needed = " and ".join(f"{spec.name} ({spec.kind.value})" for spec in missing)
        faults.append(TextError(f"{call.word} needs {needed}", call.word))
    return list(written.values())


def field_value(kind: Kind, syntax: Token | Node) -> Any:
    """What an operand or attribute holds. One number may stand for a list of one."""
    if kind in _ITEMS:
        items = [syntax] if isinstance(syntax, Token) else syntax.children[1:]
        return tuple(field_value(_ITEMS[kind], item) for item in items)
    if not isinstance(syntax, Token):
        raise TextError(f"expected {kind.value}, not a list", syntax)
    wrong = f"expected {kind.value}, not {excerpt(syntax)}"
    if syntax.type not in _TOKENS.get(kind, ("NUMBER",)):
        hint = f'; write "{excerpt(syntax)}"' if kind is Kind.TEXT and syntax.type == "WORD" else ""
        raise TextError(wrong + hint, syntax)
    if kind is Kind.BOOL:
        if syntax not in ("true", "false"):
            raise TextError(wrong, syntax)
        return syntax == "true"
    if syntax.type != "NUMBER":
        return string_of(syntax) if kind is Kind.TEXT else name_of(syntax)
    number = number_of(syntax)
    if kind is Kind.INT and not isinstance(number, int):
        raise TextError(wrong, syntax)
    return float(number) if kind is Kind.FLOAT else number


def scalar_of(word: Token) -> Scalar:
    try:
        return Scalar.parse(word)
    except RuleError as error:
        raise TextError(str(error), word) from None


def port_scalar_of(word: Token) -> Scalar:
    return BOOL if word == "bool" else scalar_of(word)


def shape_of(node: Node | None, sampled: bool = False) -> Shape:
    """The sizes of a type. A `sampled` one starts with `?`, which is left out."""
    if node is None:
        return ()
    sizes = children(node)[1:]
    if sampled and sizes[:1] != ["?"]:
        raise TextError("expected ? first: axis 0 counts the samples", sizes[0] if sizes else node)
    for size in sizes[sampled:]:
        if not (size.isdigit() and len(size) <= 18 and int(size) >= 1):
            raise TextError(f"expected a positive size, not {excerpt(size)}", size)
    return tuple(map(int, sizes[sampled:]))
