"""From a module to what the hardware has to do."""
