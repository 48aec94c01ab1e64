"""The files that `emit` writes."""
