"""Fitting one model or comparing several, with intervals and hidden states."""
