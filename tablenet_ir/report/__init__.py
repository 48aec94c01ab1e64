"""The frontier of `tablenet explore` as data and as a page."""
