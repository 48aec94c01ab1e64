import numpy as np
from hypothesis import given, settings

from support.programs import programs
from tablenet_ir.ir import entries
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.layer_figures import layer_figures
from tablenet_ir.ir.tables import SumTable


@settings(max_examples=60)
@given(programs(floats=True))
def test_single_rows_are_those_of_the_built_table(module):
    for table in module.scope.tables.values():
        whole = (
            table.expand().reshape(-1, table.width) if isinstance(table, SumTable) else table.data.T
        )
        assert entries.row_count(table) == len(whole)
        numbers = range(0, len(whole), len(whole) // 50 + 1)
        found = np.stack([row.entries for row in entries.rows(table, numbers)])
        np.testing.assert_array_equal(found, whole[numbers], strict=True)


@settings(max_examples=60)
@given(programs(floats=True))
def test_layers_add_up_to_the_whole(module):
    for name in ("tables", "table_bytes", "lookups"):
        total = sum(getattr(layer, name) for layer in layer_figures(module))
        assert total == getattr(figures(module), name)
