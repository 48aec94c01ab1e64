"""`tablenet_ir.evaluate`"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from tablenet_ir.api.reading import require_module
from tablenet_ir.backends.registry import make_engine
from tablenet_ir.backends.stream import warn_of_saturated_states
from tablenet_ir.data.dataset import Data, GivenLabels
from tablenet_ir.data.for_program import read_for
from tablenet_ir.editing.audit import warn_about_edits
from tablenet_ir.evaluation.report import scores
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.streams import Wiring
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.names import names_in

if TYPE_CHECKING:
    from tablenet_ir.frontend.loading import GivenModel


def evaluate(
    module: Module,
    data: Data,
    labels: GivenLabels = None,
    reference: GivenModel | None = None,
    *,
    backend: str = "tvm",
    threads: int = 1,
    max_table_bytes: str | int | None = None,
    columns: str | Sequence[str] | None = None,
    drop: str | Sequence[str] | None = None,
) -> dict[str, Any]:
    """Score a program against labels, its float model, or both.

    Args:
        module: The program.
        data: Samples, in any form that `compile` takes as `calibration`. A program with states
            takes them as the frames of one stream.
        labels: The true class or quantity of each sample, in any form that `compile` takes.
        reference: The ONNX model that the program was compiled from.
        backend: What runs the program, as for `build`.
        threads: How many threads TVM may use.
        max_table_bytes: The most that the tables may take, as for `build`.
        columns: The columns of a table that are inputs, in order.
        drop: The columns of a table that are no inputs.

    Returns:
        The figures under the keys of `tablenet eval --json`: "samples"; with labels "accuracy" or
        "rmse"; with a reference "fidelity_db", "agreement" and "layers", among others.
    """
    require_module("evaluate", module)
    warn_about_edits(module)
    found = read_for(module, data, labels, names_in(columns), names_in(drop), scoring=True)
    if found.labels is None and reference is None:
        raise TableNetError("nothing to score against; give --labels or --reference")
    engine = make_engine(module, backend, threads, max_table_bytes)
    ran = Wiring.of(module).record(engine, found.inputs)
    warn_of_saturated_states(module, ran.inputs)
    return scores(module, ran.inputs, ran.outputs, found.labels, reference)
