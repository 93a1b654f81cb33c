from .connection import connect as connect
from .driver import run as run
from .merging import merge as merge
from .planning import plan as plan
from .replay import series_of as series_of
