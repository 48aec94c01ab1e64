"""Builds the generated C and runs it, on this machine or on a simulated chip."""
