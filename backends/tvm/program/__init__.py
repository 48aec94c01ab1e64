"""From a module to one function that takes a batch through all of its steps."""
