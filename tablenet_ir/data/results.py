"""A program's results as rows of text, with the samples' ids and the names of classes."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tablenet_ir.data import numerals
from tablenet_ir.ir.classes import gives_a_class, scores_classes
from tablenet_ir.ir.module import Module
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.names import Names

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r", "\n")


@dataclass(frozen=True)
class Results:
    """`arrays` has each output by its name, and `ids` each column of ids by its heading."""

    module: Module
    arrays: Mapping[str, Array]
    ids: Mapping[str, Sequence[str]]

    @property
    def has_names(self) -> bool:
        """Whether there is more to say than the bare numbers of one output."""
        header = self.module.header
        return bool(self.ids or header.classes or header.columns or len(self.arrays) > 1)

    def columns(self) -> dict[str, Sequence[str]]:
        """The ids, the predicted class if classes have names, and then every number."""
        found: list[tuple[str, Sequence[str]]] = list(self.ids.items())
        classes, scope = self.module.header.classes, self.module.scope
        ports = [port for port in self.module.outputs if port.label in self.arrays]
        count = self._count
        rows = {port.label: self.arrays[port.label].reshape(count, -1) for port in ports}
        chosen = [port.label for port in ports if classes and gives_a_class(port, classes, scope)]
        scored = [port.label for port in ports if scores_classes(port, classes)]
        if scored and not chosen:
            found.append(("class", [classes[at] for at in rows[scored[0]].argmax(axis=1)]))
        for label, y in rows.items():
            if label in chosen:
                found.append((label, [classes[int(at)] for at in y[:, 0]]))
                continue
            headings = [f"{label}[{at}]" for at in range(y.shape[1])] if y.shape[1] > 1 else [label]
            if label in scored:
                headings = [f"{label}[{name}]" for name in classes]
            found += [(heading, [str(n) for n in y[:, at]]) for at, heading in enumerate(headings)]
        names = Names(separator="_")
        return {names.fresh(heading): cells for heading, cells in found}

    @property
    def _count(self) -> int:
        port = next(port for port in self.module.outputs if port.label in self.arrays)
        y = self.arrays[port.label]
        return len(y) // port.shape[0] if port.stacked else len(y)

    def delimited(self, delimiter: str) -> bytes:
        """CSV or TSV with a header. Spreadsheets need a byte-order mark to read UTF-8."""
        columns, text = self.columns(), io.StringIO()
        rows = [tuple(columns), *zip(*columns.values(), strict=True)]
        writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
        writer.writerows([_as_text(cell) for cell in row] for row in rows)
        content = text.getvalue()
        return content.encode("utf-8" if content.isascii() else "utf-8-sig", errors="replace")


def _as_text(cell: str) -> str:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    is_formula = cell.lstrip(" ").startswith(_STARTS_A_FORMULA) and not numerals.is_number(cell)
    return f"'{cell}".replace("\r", " ") if is_formula else cell.replace("\r", " ")
