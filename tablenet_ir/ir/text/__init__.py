"""The text form of a module, and the files that hold it."""
