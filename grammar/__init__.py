"""The Lark grammar of .lut files."""
