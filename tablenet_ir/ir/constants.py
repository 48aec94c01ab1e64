"""Named constant tensors."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tablenet_ir.ir import limits
from tablenet_ir.ir.errors import require
from tablenet_ir.ir.schema import Statement
from tablenet_ir.ir.types import I32_MAX, Scalar
from tablenet_ir.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Const(Statement):
    """`data` has the dtype of `scalar` and is never written to."""

    scalar: Scalar
    data: Array
    # Facts derived from the data, which outlive the modules that passes make and drop.
    memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, name: str, data: Array) -> Const:
        """Floats keep their type; integers take the narrowest whole number of bytes."""
        if data.dtype.kind != "f":
            data = data.astype(Scalar.holding(int(data.min()), int(data.max())).dtype)
            if data.dtype == np.uint32 and data.max() <= I32_MAX:
                data = data.astype(np.int32)
        return cls(name, Scalar.of(data.dtype), np.require(data, requirements="C"))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Const)
            and (self.name, self.scalar) == (other.name, other.scalar)
            and np.array_equal(self.data, other.data)
        )

    def __hash__(self) -> int:
        return hash((self.name, self.scalar, self.data.shape))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"memo": {}}

    def check(self) -> None:
        scalar, data = self.scalar, self.data
        require(data.size, "a constant needs at least one element")
        require(data.ndim <= limits.MAX_RANK, f"the limit on rank is {limits.MAX_RANK}")
        require(data.dtype == scalar.dtype, f"the data is {data.dtype}, not {scalar}")
        if scalar.is_float:
            require(np.isfinite(data).all(), "a constant must not hold NaN or infinity")
            return
        require(scalar.max <= I32_MAX, f"integer constants must fit i32, which {scalar} does not")
        require(
            scalar.min <= data.min() and data.max() <= scalar.max,
            f"values from {data.min()} to {data.max()} do not fit {scalar}",
        )
