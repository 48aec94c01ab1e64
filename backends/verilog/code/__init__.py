"""Writes Verilog, and knows no op."""
