"""Released programs import `Plan` from here."""

from sweeps.sweep.planning import Plan

__all__ = ["Plan"]
