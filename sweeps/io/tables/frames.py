"""pandas objects as tables."""

from dataclasses import replace
from typing import Any

import pandas as pd

from sweeps.errors import InputError
from sweeps.io.options import ReadOptions
from sweeps.io.tables.table import Table, cell_text, make_column
from sweeps.io.times import as_times, numbers_rows


def frame_table(data: pd.Series | pd.DataFrame, options: ReadOptions, source: str = "") -> Table:
    """A frame as a table. An index other than the row numbers is a column like the rest."""
    in_memory, source = not source, source or f"the {type(data).__name__}"
    if isinstance(data, pd.Series):
        data = data.to_frame("x" if data.name is None else data.name)
    if data.empty:
        raise InputError(f"There are no values in {source}. Give at least one series.")
    index = data.index
    levels = [] if numbers_rows(data) else [index.get_level_values(i) for i in range(index.nlevels)]
    unnamed = len(levels) == 1 and index.name is None
    if unnamed and index.dtype.kind in "iuf" and not options.time and options.samples is None:
        options = replace(options, time=("index",))
    named: list[tuple[Any, Any]] = [(level.name or "index", level) for level in levels]
    named += list(data.items())
    lines = pd.RangeIndex(1, len(data) + 1)
    columns = []
    for position, (name, values) in enumerate(named):
        cells = pd.Series(values.array, index=lines)
        if cells.dtype.kind == "O":  # also periods and categories
            cells = pd.Series(as_times(cells), index=lines)
        label = ":".join(map(cell_text, name)) if isinstance(name, tuple) else cell_text(name)
        columns.append(make_column(label, position, cells, options))
        columns[-1].aliases += map(cell_text, name) if isinstance(name, tuple) else []
    for place, column in enumerate(columns[len(levels) :] if in_memory else []):
        column.places = pd.RangeIndex(place, data.size, data.shape[1])
    if isinstance(data.columns, pd.RangeIndex) and options.layout is None:
        options = replace(options, layout="long" if options.series else "wide")
    return Table(source, columns, options, options.decimal or ".")
