"""The files that users get: the header, the integer part and the float conversions."""
