"""How C is written: numbers, buffers, loops and functions. It knows no op."""
