"""The public functions. Each returns data, and the command of the same name prints it."""
