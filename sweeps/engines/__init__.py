"""The engines, which simulate a candidate and compute its likelihood."""
