"""Measures a program's results against labels and against the model that it came from."""
