"""Planning a sweep and running it on Dask. Names load on first use, so workers start fast."""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
