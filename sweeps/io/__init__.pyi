from .sources import read_series as read_series
