"""The loops that add table rows, and those that store other values."""
