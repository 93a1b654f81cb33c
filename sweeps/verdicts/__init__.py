"""Measured series: fitting them, and saying when the data cannot decide."""
