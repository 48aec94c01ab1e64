"""How ops and tables are declared.

A declaration is a frozen dataclass. After `name`, its positional fields are its operands and its
keyword-only fields its attributes. Each field's annotation says what it takes, and the parser,
printer and passes work from that alone. Names keep their sigil: "%x" or "@w".
"""

from __future__ import annotations

import dataclasses
import functools
import typing
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Annotated, Any, ClassVar, Self

from tablenet_ir.ir.errors import Location


class Kind(Enum):
    """What a field takes. The value describes it in error messages."""

    VALUE = "a %value"
    VALUES = "one or more %values"
    CONST = "a @constant"
    TABLE = "a @table"
    OPERAND = "a %value, a @constant or a number"
    NUMBERS = "a number or a @constant"
    INT = "an integer"
    INTS = "a list of integers"
    FLOAT = "a number"
    FLOATS = "a list of numbers"
    BOOL = "true or false"
    TEXT = "a string"
    TEXTS = "a list of strings"


Value = Annotated[str, Kind.VALUE]
Values = Annotated[tuple[str, ...], Kind.VALUES]
ConstRef = Annotated[str, Kind.CONST]
MaybeConst = Annotated[str | None, Kind.CONST]
TableRef = Annotated[str, Kind.TABLE]
Operand = Annotated[str | int | float, Kind.OPERAND]
Numbers = Annotated[str | int | float, Kind.NUMBERS]
Int = Annotated[int, Kind.INT]
MaybeInt = Annotated[int | None, Kind.INT]
Ints = Annotated[tuple[int, ...], Kind.INTS]
Float = Annotated[float, Kind.FLOAT]
Floats = Annotated[tuple[float, ...], Kind.FLOATS]
Bool = Annotated[bool, Kind.BOOL]
Text = Annotated[str, Kind.TEXT]
Texts = Annotated[tuple[str, ...], Kind.TEXTS]

_NAMING = (Kind.VALUE, Kind.VALUES, Kind.CONST, Kind.TABLE, Kind.OPERAND, Kind.NUMBERS)


@dataclass(frozen=True)
class Field:
    """An operand or attribute. `default` is `dataclasses.MISSING` where it is required."""

    name: str
    kind: Kind
    is_attribute: bool
    default: Any


@dataclass(frozen=True)
class Origin:
    """Where a statement stands in its file, and the comments that go with it."""

    at: Location | None = None
    fields: Mapping[str, Location] = field(default_factory=dict)
    above: tuple[str, ...] = ()
    beside: str = ""


@dataclass(frozen=True)
class Statement:
    """Anything that defines a name."""

    mnemonic: ClassVar[str] = ""

    name: str
    origin: Origin = field(default=Origin(), kw_only=True, compare=False, repr=False)

    def references(self) -> Iterator[tuple[Field, str]]:
        """Every name that this statement uses, with the field that holds it."""
        for spec in fields(type(self)):
            if spec.kind in _NAMING:
                held = getattr(self, spec.name)
                names = held if isinstance(held, tuple) else (held,)
                yield from ((spec, name) for name in names if isinstance(name, str))

    @functools.cached_property
    def uses(self) -> tuple[str, ...]:
        return tuple(name for _, name in self.references())

    def renamed(self, rename: Callable[[str], str]) -> Self:
        """The statement with the names that it uses replaced."""
        if all(rename(name) == name for name in self.uses):
            return self
        changes: dict[str, Any] = {}
        for spec, name in self.references():
            if spec.kind is Kind.VALUES:
                changes[spec.name] = (*changes.get(spec.name, ()), rename(name))
            else:
                changes[spec.name] = rename(name)
        return dataclasses.replace(self, **changes)


def fields(declaration: type[Any]) -> tuple[Field, ...]:
    """The operands and attributes of a declaration, in order."""
    return _fields(typing.cast(Any, declaration))


@functools.cache
def _fields(declaration: Any) -> tuple[Field, ...]:
    hints = typing.get_type_hints(declaration, include_extras=True)
    return tuple(
        Field(f.name, hints[f.name].__metadata__[0], bool(f.kw_only), f.default)
        for f in dataclasses.fields(declaration)
        if hasattr(hints[f.name], "__metadata__")
    )


def declared(base: type[Any]) -> dict[str, type[Any]]:
    """The declarations under a base class, by mnemonic."""
    found = {base.mnemonic: base} if vars(base).get("mnemonic") else {}
    for subclass in base.__subclasses__():
        found |= declared(subclass)
    return found
