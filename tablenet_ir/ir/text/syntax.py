"""Cuts text into statements and parses each, keeping places, comments and syntax errors."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from lark import Token, Tree, UnexpectedCharacters, UnexpectedToken

from tablenet_ir.grammar import lut_parser
from tablenet_ir.ir import limits
from tablenet_ir.ir.errors import Diagnostic, Location
from tablenet_ir.ir.schema import Origin
from tablenet_ir.support.errors import suggest

Node = Tree[Any]

_STRING = r'"(?:[^"\\\n]++|\\.)*+"'
_NAME = rf"[%@](?:[A-Za-z0-9_.]++|{_STRING})"
_LANDMARK = re.compile(rf'{_STRING}|".*|//.*|[\[\](){{}}]')
_OPENING = re.compile(rf"\s*(?:lut\.(?:module|data)\b|return\b|[a-z]+\s+@|{_NAME}\s*=)")
_CONTINUATION = re.compile(r"\s*(?:[{\[]|->)")
_EMBEDDED = re.compile(r'base64 = "[^"\n]*+"')

_KEYWORDS = {"MODULE": "lut.module", "DATA": "lut.data"}
_KEYWORDS |= {word.upper(): word for word in ("const", "table", "func", "return", "file")}
_TERMINALS = {
    "LOCAL": "a %value",
    "GLOBAL": "a @name",
    "NUMBER": "a number",
    "STRING": "a string",
    "WORD": "a word",
    "$END": "the end of the line",
}


class TextError(Exception):
    """A fault at a token of the statement that is being read."""

    def __init__(self, message: str, at: Token | Node) -> None:
        super().__init__(message)
        self.at = at


@dataclass
class Block:
    """The lines of one statement, with the comments and blank lines ("") that go with it."""

    file: str
    first: int
    lines: list[str] = field(default_factory=list)
    above: list[str] = field(default_factory=list)
    beside: str = ""
    too_deep: Location | None = None

    def place(self, at: Token | Node) -> Location:
        token = at if isinstance(at, Token) else next(at.scan_values(lambda v: v is not None))
        return self.location(token.line or 1, token.column or 1)

    def location(self, line: int, column: int) -> Location:
        return Location(self.file, self.first + line - 1, column, self.lines[line - 1])

    def origin(self, at: Token | Node) -> Origin:
        return Origin(self.place(at), {}, tuple(self.above), self.beside)

    def note(self, comment: str) -> None:
        """Of the comments within a statement, the last stays beside it and the others go above."""
        self.above += filter(None, [self.beside])
        self.beside = comment

    def parse(self) -> list[Node] | Diagnostic:
        """The statements, of which a line may hold several, or what is wrong with them."""
        if self.too_deep:
            message = f"brackets are nested past the limit of {limits.MAX_NESTING}"
            return Diagnostic(message, self.too_deep)
        try:
            statements: list[Any] = lut_parser().parse("\n".join(self.lines)).children
        except (UnexpectedCharacters, UnexpectedToken) as error:
            return self._explain(error)
        return statements

    @cached_property
    def defined_names(self) -> list[str]:
        """What the statement would have defined, had it been well formed."""
        text = "\n".join(self.lines)
        names = re.findall(rf"({_NAME})\s*:", text) + re.findall(_NAME, text)[:1]
        return [name[0] + name[1:].strip('"') for name in names]

    def _explain(self, error: UnexpectedCharacters | UnexpectedToken) -> Diagnostic:
        accepted = error.interactive_parser.accepts()  # type: ignore[no-untyped-call]
        if "$END" in accepted:  # Another statement could follow, but that is seldom the intent.
            accepted -= {*_KEYWORDS, "LOCAL", "RBRACE"}
        expected = _either(sorted(map(_describe, accepted)))
        if "MODULE" in accepted:
            expected = "a statement (const, table, func, %value = op, or return)"
        at = self.location(error.line, error.column)
        if isinstance(error, UnexpectedCharacters):
            found = "a string with no closing quote" if error.char == '"' else repr(error.char)
            hint = "; comments start with //" if error.char in "#/;" else ""
        elif error.token.type == "$END":
            at = self.location(error.token.end_line or 1, error.token.end_column or 1)
            found, hint = _TERMINALS["$END"], ""
        else:
            found = repr(excerpt(error.token))
            hint = suggest(error.token, (_KEYWORDS[name] for name in accepted & _KEYWORDS.keys()))
        return Diagnostic(f"expected {expected}, but found {found}{hint}", at)


def check_length(text: str, file: str) -> None:
    """Refuse more text than can be parsed in good time. Embedded constants cost little."""
    embedded = _EMBEDDED.search(text)
    length = len(text) - (embedded.end() - embedded.start() if embedded else 0)
    limits.check_size(f"the text of {file}", length, limits.MAX_STATEMENT_BYTES)


def blocks(text: str, file: str) -> Iterator[Block]:
    """The statements of a text, and last a block without lines for the closing comments.

    A statement ends with its line unless a bracket is open. A line that plainly starts a new
    statement does so regardless, which confines an unclosed bracket to one error.
    """
    check_length(text, file)
    block, depth = Block(file, 1), 0
    waiting: list[str] = []
    for number, line in enumerate(re.split(r"\r\r?\n|[\r\n]", text), 1):
        bare = line.strip().strip("\ufeff\u200b")
        if not bare or bare.startswith("//"):
            waiting.append(bare)
            continue
        continues = depth > 0 or _CONTINUATION.match(line)
        if block.lines and continues and not _OPENING.match(line):
            block.lines += waiting
            for comment in filter(None, waiting):
                block.note(comment)
        else:
            if block.lines:
                yield block
            block, depth = Block(file, number, above=waiting), 0
        waiting = []
        block.lines.append(line)
        depth = _scan(block, depth)
    if block.lines:
        yield block
    yield Block(file, block.first, above=waiting)


def _scan(block: Block, depth: int) -> int:
    """Take the comment from a block's newest line, and count the brackets that stay open."""
    in_header = block.lines[0].lstrip().startswith("func")
    for match in _LANDMARK.finditer(block.lines[-1]):
        mark = block.lines[-1][match.start()]
        if mark == "/":
            block.note(match[0].rstrip())
        elif mark in ")]}":
            depth -= 1
        elif mark in "([" or (mark == "{" and (depth or not in_header)):
            depth += 1
            if depth > limits.MAX_NESTING:
                block.too_deep = block.location(len(block.lines), match.end())
                return 0
    return depth


def _describe(terminal: str) -> str:
    if terminal in _TERMINALS:
        return _TERMINALS[terminal]
    return repr(_KEYWORDS.get(terminal) or lut_parser().get_terminal(terminal).pattern.value)


def _either(choices: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(choices[:-1]), *choices[-1:]]))


def excerpt(token: str) -> str:
    return str(token) if len(token) <= 40 else f"{token[:40]}..."


def string_of(token: Token, start: int = 0) -> str:
    try:
        return str(json.loads(token[start:]))
    except ValueError:
        raise TextError("a string takes JSON's escapes and no control characters", token) from None


def name_of(token: Token) -> str:
    """A `%name` or `@name` with its sigil and without its quotes."""
    return token[0] + string_of(token, 1) if token[1] == '"' else str(token)


def number_of(token: Token) -> int | float:
    """An integer if it is written as one. One too long for any integer type is a float."""
    return int(token) if len(token) <= 40 and token.lstrip("+-").isdigit() else float(token)
