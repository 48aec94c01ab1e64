"""Calibration, number formats, and the float graph to IR."""
