"""Small rewrites of the float graph. None changes a result by more than rounding."""
