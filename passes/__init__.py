"""IR-to-IR rewrites."""
