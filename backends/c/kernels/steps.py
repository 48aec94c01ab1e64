"""The loops that compute and store values. Each function here adds steps to the unit."""

from __future__ import annotations

from tablenet_ir.backends.c.code.formula import ASSIGN, Formula, put
from tablenet_ir.backends.c.code.memory import View, row_major
from tablenet_ir.backends.c.code.syntax import shifted
from tablenet_ir.backends.c.code.unit import Unit
from tablenet_ir.backends.c.kernels.columns import ColumnKernel
from tablenet_ir.backends.c.kernels.digits import Elements, TermCode
from tablenet_ir.backends.c.kernels.finishing import Finisher
from tablenet_ir.backends.c.kernels.image import Image
from tablenet_ir.backends.c.kernels.narrow.summing import narrow_summer
from tablenet_ir.backends.c.kernels.products import ProductKernel
from tablenet_ir.backends.c.kernels.row_sum import Source
from tablenet_ir.backends.c.kernels.scan import Scan
from tablenet_ir.backends.c.kernels.summing import make_summer
from tablenet_ir.ir import ops
from tablenet_ir.targets.plans import ColumnPlan


def store(unit: Unit, title: str, formula: Formula, y: View, how: str = ASSIGN) -> None:
    """Add a step that computes every element of a formula and puts it into `y`."""
    if formula.layer and isinstance(image := formula.layer.source, Image):
        kernel = ColumnKernel if isinstance(image.plan, ColumnPlan) else ProductKernel
        with unit.step(title) as code:
            kernel(unit, code, formula, y, how).write()
        return
    if formula.layer:
        lead = len(y.shape) - 1
        shape = (formula.layer.table.partition.groups, formula.layer.table.width)
        store_layer(unit, title, formula, y.split(lead, shape), how)
        return
    with unit.step(title) as code:
        cursors = [code.bind(view, role) for view, role in formula.views.items()]
        cursors.append(code.bind(y, "y", written=True))
        for *inputs, output in code.loops(y.shape, cursors, unit.tuning.unroll):
            v = formula.evaluate(code, dict(zip(formula.views, inputs, strict=True)))
            put(code, how, output, v)


def fill(unit: Unit, title: str, y: View, value: View | int) -> None:
    """Add a step that sets all of `y` to a number, or to a view that broadcasts to it."""
    source = value.broadcast(y.shape) if isinstance(value, View) else value
    store(unit, title, Formula(y.shape, source), y)


def store_layer(unit: Unit, title: str, formula: Formula, y: View, how: str) -> None:
    """Run a formula's layer vector by vector, and finish each output once it is summed.

    `y` has the shape `[*positions, groups, *row]`.
    """
    layer = formula.layer
    assert layer and isinstance(layer.source, Source)
    x = layer.source.x
    lead, groups = len(x.shape) - 1, x.shape[-1]
    row = y.shape[lead + 1 :]
    order = (lead, *range(lead))  # groups outermost, so that inner loops move fewer pointers

    def arranged(view: View) -> View:
        return view.transposed((*order, *range(lead + 1, len(view.shape))))

    def split_and_arranged(view: View) -> View:
        return arranged(view.split(lead, (groups, *row)))

    with unit.step(title) as code:
        vectors = code.bind(arranged(x), "x")
        summer = (
            narrow_summer(unit, code, layer)
            if unit.tuning.is_narrow
            else make_summer(unit, code, layer, paired=len(row) == 1)
        )
        start = layer.start + summer.floor
        finisher = Finisher(unit, code, formula, arranged(y), how, start, split_and_arranged)
        table = code.bind(summer.table, "table").along(summer.table.strides[0], *[0] * lead)
        cursors = [vectors, table, *finisher.cursors]
        for vector, rows, *rest in code.loops(arranged(x).shape, cursors):
            totals, read = summer.totals(vector, rows)
            totals = totals.along(*row_major(row))
            for total, *places in code.loops(row, [totals, *rest], summer.unroll):
                finisher.put(places, read(total))


def reduce(unit: Unit, title: str, kind: type[ops.Reduce], x: View, y: View) -> None:
    """Add a step that sums, or finds the maximum or its place, over the last axes of `x`.

    Those are the axes that `x` has beyond the shape of `y`.
    """
    with unit.step(title) as code:
        cursors = [code.bind(x, "x"), code.bind(y, "y", written=True)]
        for first, output in code.loops(y.shape, cursors):
            elements = code.loops(x.shape[len(y.shape) :], [first], unit.tuning.unroll)
            if kind is ops.ReduceSum:
                result = code.let("uint32_t", "sum", "0")
                for (element,) in elements:
                    code.line(f"TN_STEP({result}, (uint32_t){element.item});")
            elif kind is ops.ReduceMax:
                result = code.let("int32_t", "most", first.item)
                for (element,) in elements:
                    code.line(f"TN_AT_LEAST({result}, {element.item});")
            else:
                most = code.let("int32_t", "most", first.item)
                result, n = (code.let("int32_t", stem, "0") for stem in ("best", "n"))
                for (element,) in elements:
                    with code.block(f"if ({element.item} > {most})"):
                        code.line(f"{most} = {element.item};")
                        code.line(f"{result} = {n};")
                    code.line(f"{n}++;")
            put(code, ASSIGN, output, result)


def store_indices(unit: Unit, title: str, source: Source, term: TermCode, y: View) -> None:
    """Add a step that stores one index per position, group and chunk in the contiguous `y`."""
    chunks = len(source.chunks)
    scan = Scan(source, [range(1)] * chunks, unit.tuning)
    with unit.step(title) as code:
        x = code.bind(source.x, "x")
        indices = code.bind(y.reshaped((*source.x.shape, chunks)), "y", written=True)
        for vector, output in code.loops(source.x.shape, [x, indices]):
            for chunk, element, place in scan.walk(code, vector, output, 1):
                index, left = Elements(code, source, element, chunk.slots).index(term)
                put(code, ASSIGN, place, shifted(index, -left))
