"""Everything that decides how real numbers become integers.

`calibration` looks at sample data, `grids` places the codes of a tensor, `units` sizes a table's
entries, `bias` takes the mean error out, and `rounding` rounds weights. Each method can say how
much noise it leaves, and the search compares designs by that.
"""
