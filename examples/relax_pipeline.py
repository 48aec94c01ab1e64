"""A Relax pipeline that turns a model's layers into tables and leaves one operator to TVM."""

import numpy as np
import tvm
from tvm import relax
from tvm.relax.frontend import nn

from tablenet_ir.relax import LowerToTables, find_target


class Survival(nn.Module):
    """Gives each of eight periods a chance to be survived, and scores their running product."""

    def __init__(self) -> None:
        self.hidden, self.periods, self.score = nn.Linear(32, 64), nn.Linear(64, 8), nn.Linear(8, 3)

    def forward(self, x: nn.Tensor) -> nn.Tensor:
        chances = nn.op.sigmoid(self.periods(nn.op.relu(self.hidden(x))))
        survival = nn.op.wrap_nested(relax.op.cumprod(chances._expr, axis=1), "cumprod")
        return self.score(survival)


def main() -> None:
    rng = np.random.default_rng(0)
    mod, parameters = Survival().export_tvm(
        {"forward": {"x": nn.spec.Tensor(("n", 32), "float32")}}
    )
    weights = {name: rng.normal(0, 0.2, p.shape).astype("float32") for name, p in parameters}
    calibration, samples = rng.standard_normal((2, 256, 32), dtype="float32")

    target = find_target("host")
    bind = relax.transform.BindParams("forward", weights)
    tables = LowerToTables(calibration, target=target)
    lowered = tvm.transform.Sequential([bind, tables])(mod)
    print(tables.report)

    def run(module: tvm.IRModule) -> np.ndarray:
        machine = relax.VirtualMachine(tvm.compile(module, target), tvm.cpu())
        return machine["forward"](tvm.runtime.tensor(samples)).numpy()

    found, wanted = run(lowered), run(bind(mod))
    fidelity = 10 * np.log10(np.sum(wanted**2) / np.sum((found - wanted) ** 2))
    print(f"{fidelity:.1f} dB against TVM's float build, on samples that did not calibrate it")


if __name__ == "__main__":
    main()
