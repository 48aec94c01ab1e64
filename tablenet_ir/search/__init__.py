"""Per-layer choices under a budget and an accuracy bound."""
