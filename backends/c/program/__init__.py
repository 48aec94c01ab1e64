"""From a module to the steps of one C file."""
