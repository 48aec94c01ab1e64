"""The tablenet command."""
