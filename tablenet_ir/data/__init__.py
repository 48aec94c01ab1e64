"""Readers for sample and label files."""
