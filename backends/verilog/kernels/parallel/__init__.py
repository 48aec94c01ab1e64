"""The parallel design: logic for every element of every value, one sample per clock."""
