"""Designing an experiment: how often, and how many times, to measure."""
