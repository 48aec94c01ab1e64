"""Safe edits: warnings about hand edits that change results, and `edit`, which makes them right."""
