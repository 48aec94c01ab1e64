"""General helpers that have nothing to do with lookup tables: arrays, errors, files, sizes."""
