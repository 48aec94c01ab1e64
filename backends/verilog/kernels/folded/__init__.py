"""The folded design: one engine that runs the steps of a program in turn."""
