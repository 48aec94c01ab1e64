"""Labels as users give them, and the class numbers that they stand for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tablenet_ir.data import numerals
from tablenet_ir.data.delimited import TextSheet
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError, suggest
from tablenet_ir.support.sheet import Sheet, listed, plain_name


@dataclass(frozen=True)
class Labels:
    """`texts` are the labels as written, and `numbers` reads them if they are not class names.

    `place` says where a label stands. `heading` is the line above a file's numbers, if it has one.
    `may_have_heading` says that the first of the texts could be a heading.
    """

    name: str
    texts: Sequence[str] | None
    numbers: Callable[[], Array] | None
    place: Callable[[int], str]
    heading: str = ""
    may_have_heading: bool = False

    @classmethod
    def of_array(cls, given: object, name: str = "the labels") -> Labels:
        def place(at: int) -> str:
            return f"{name}, label {at} (counting from 0)"

        array = np.asarray(given)
        if array.dtype.kind in "biuf":
            return cls(name, None, lambda: array, place)
        return cls.of_names(name, [str(label) for label in array.ravel()], place)

    @classmethod
    def of_names(cls, name: str, texts: Sequence[str], place: Callable[[int], str]) -> Labels:
        are_numbers = all(text.isascii() and text.isdecimal() and len(text) < 10 for text in texts)
        return cls(name, texts, (lambda: np.array(texts, np.int64)) if are_numbers else None, place)

    @classmethod
    def of_column(cls, sheet: Sheet, column: int) -> Labels:
        numbers = None if sheet.is_text(column) else lambda: sheet.numbers([column])
        return cls(sheet.name, sheet.texts(column), numbers, lambda at: sheet.place(at, column))

    @classmethod
    def of_file(cls, sheet: TextSheet) -> Labels:
        """A text file that holds nothing but labels: a name or some numbers on each line."""
        lines = sheet.single_cells()
        if lines and 2 * sum(not numerals.starts_with_number(cell) for _, cell in lines) > len(
            lines
        ):

            def place(at: int) -> str:
                return f"{sheet.name}, line {lines[at][0]}"

            return cls(sheet.name, [cell for _, cell in lines], None, place, may_have_heading=True)
        if len(sheet.columns) == 1:
            return replace(cls.of_column(sheet, 0), heading=sheet.heading)
        if any(map(sheet.is_text, range(len(sheet.columns)))):
            raise TableNetError(
                f"{sheet.name} has the columns {listed(sheet.columns)}; choose the labels, as in "
                f"{sheet.name}:{sheet.columns[-1]}"
            )
        return cls(sheet.name, None, lambda: sheet.whole(None), str)

    def for_samples(self, count: int) -> Labels:
        """The labels without a heading, or an error if they are too many or too few."""
        if self.texts is None or len(self.texts) == count:
            return self
        if self.may_have_heading and len(self.texts) == count + 1:
            return replace(self, texts=self.texts[1:], place=lambda at: self.place(at + 1))
        if self.heading and len(self.texts) == count - 1:
            raise TableNetError(
                f"{self.heading} is not a number. If it is a heading, the file lacks one label: "
                f"there are {count} samples"
            )
        raise TableNetError(
            f"{self.name} has {len(self.texts)} labels, but there are {count} samples"
        )

    def own_classes(self) -> tuple[str, ...]:
        """The names that occur, sorted as scikit-learn and torchvision sort them."""
        if self.texts is None or self.numbers is not None:
            return ()
        for at, text in enumerate(self.texts):
            if numerals.is_missing(text):
                raise TableNetError(f"{self.place(at)}: the label is missing ({text!r})")
        return tuple(sorted(set(self.texts)))

    def values(self, classes: Sequence[str]) -> Array:
        """Numbers: the position of each name among `classes`, or else the labels themselves."""
        positions = {plain_name(name): at for at, name in enumerate(classes)}
        if len(positions) < len(classes):  # some names differ only in case or punctuation
            positions = {}
        positions |= {name: at for at, name in enumerate(classes)}
        found = [positions.get(text, positions.get(plain_name(text))) for text in self.texts or ()]
        if found and None not in found:
            return np.array(found)
        if self.numbers is not None:
            return self.numbers()
        at = found.index(None)
        text = (self.texts or ())[at]
        known = suggest(text, classes) or f"; the classes are {listed(classes)}"
        raise TableNetError(f"{self.place(at)}: the label {text[:40]!r} is no class{known}")
