"""Loads a built program, keeps it on disk, and calls it from one or more threads."""
