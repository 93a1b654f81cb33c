"""From files and objects to series. `sources.read_series` runs three stages:

    tables    bytes → a table of named, typed columns
    layouts   a table → blocks of series, by deciding what is time, name and value
    series    blocks → one labelled array, on increasing numeric times

All three read single cells through `notation`. A stage that decides something says so in a note,
one that guesses adds a warning, and one that cannot choose refuses and names the flags.

`containers.as_data` takes objects straight to a fit, and shares `times` and `alignment` with them.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
