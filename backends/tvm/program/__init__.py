"""Turns a module into one function that takes a batch through all of its steps."""
