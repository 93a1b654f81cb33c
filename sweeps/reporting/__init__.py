"""A cube's analyses, or the fits of measured series, as one HTML page and CSV files."""

from sweeps.reporting.page import report

__all__ = ["report"]
