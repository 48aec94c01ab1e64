"""Which kernel of the C backend runs a layer, and the sizes of its loops and scratch buffers.

The backend writes its code from these plans and the cost models count from them, so the two
cannot drift apart. A plan depends on a workload's shape and types, never on its densities.

- The *product kernel* serves depthwise layers and first layers with few channels.
- The *column kernel* serves the other layers whose entries have 8 bits or fewer.
- A layer that has neither plan runs on the general kernel, which takes any table.
"""

from tablenet_ir.targets.plans.columns import ColumnPlan, column_plan
from tablenet_ir.targets.plans.frame import Frame
from tablenet_ir.targets.plans.lanes import LANE_SPAN, LONGEST_RUN, WORD_BYTES, Lanes
from tablenet_ir.targets.plans.products import ProductPlan, product_plan

__all__ = [
    "LANE_SPAN",
    "LONGEST_RUN",
    "WORD_BYTES",
    "ColumnPlan",
    "Frame",
    "Lanes",
    "ProductPlan",
    "column_plan",
    "product_plan",
]
