"""The second stage: from a table to blocks of series, by finding its times, names and values."""
