"""The two designs, as hardware."""
