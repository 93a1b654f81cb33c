"""Predicting the phase diagram from the information that a series holds."""
