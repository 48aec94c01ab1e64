"""TableNet as a pass in a TVM pipeline."""
