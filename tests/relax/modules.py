"""Small Relax modules, and the stock virtual machine to run them on."""

import numpy as np
import tvm
from tvm import relax

from tablenet_ir.relax import find_target


def weights(*shape):
    rng = np.random.default_rng(shape)
    return relax.const((rng.standard_normal(shape) / np.sqrt(shape[0])).astype(np.float32))


def data(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape).astype(np.float32)


def module(body, *shapes, dataflow=True, dtype="float32"):
    """`body` maps the parameters to an expression. A size "n" is the symbolic batch."""
    batch = tvm.tirx.Var("n", "int64")
    parameters = [
        relax.Var(f"x{i}", relax.TensorType([batch if n == "n" else n for n in shape], dtype))
        for i, shape in enumerate(shapes)
    ]
    builder = relax.BlockBuilder()
    with builder.function("main", parameters):
        with builder.dataflow():
            result = builder.emit_output(body(builder.emit, *parameters))
        builder.emit_func_output(result)
    return builder.get() if dataflow else relax.transform.ToNonDataflow()(builder.get())


def run(mod, *xs, function="main"):
    """The results as a list of arrays."""
    relax.analysis.well_formed(mod)
    machine = relax.VirtualMachine(tvm.compile(mod, find_target("host")), tvm.cpu())
    results = machine[function](*map(tvm.runtime.tensor, xs))
    return [y.numpy() for y in ([results] if hasattr(results, "numpy") else results)]


def decibels(found, wanted):
    assert (found.shape, found.dtype) == (wanted.shape, wanted.dtype)
    return 10 * np.log10(np.sum(wanted**2.0) / (np.sum((found - wanted) ** 2.0) + 1e-30))
