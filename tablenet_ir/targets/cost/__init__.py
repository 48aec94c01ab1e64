"""The cost models: what a layer takes in time and memory on each kind of machine."""
