"""What TVM builds for, and the files that it writes."""
