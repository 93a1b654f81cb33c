"""Released programs import `Design` from here."""

from sweeps.designs.answer import Design

__all__ = ["Design"]
