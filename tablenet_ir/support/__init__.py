"""What knows nothing of tables: array types, errors, files, progress and sizes."""
