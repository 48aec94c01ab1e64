"""Checks a program against the original model, mends a poor one, and explains what stays poor."""
