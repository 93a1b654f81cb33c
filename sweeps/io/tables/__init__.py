"""The first stage: from bytes, or a data frame, to a table of named and typed columns."""
