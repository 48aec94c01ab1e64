"""What is decided about a layer, and the work that this gives a target to do."""
