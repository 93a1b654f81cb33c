"""xlsx workbooks as typed tables."""

import io
import warnings
import zipfile
from itertools import zip_longest
from typing import Any

import pandas as pd

from sweeps.errors import InputError, unknown
from sweeps.io.notation.numbers import find_decimal, is_number
from sweeps.io.options import ReadOptions, check_size
from sweeps.io.tables.structure import SAMPLE_ROWS, find_structure
from sweeps.io.tables.table import Table, cell_text
from sweeps.io.tables.tidying import tidy_table


def read_workbook(raw: bytes, source: str, options: ReadOptions) -> Table:
    """The table on the chosen sheet, or on the only sheet that holds numbers."""
    title, cells = _sheet_cells(raw, source, options)
    rows = [[cell_text(cell) for cell in row] for row in cells[:SAMPLE_ROWS]]
    structure = find_structure(rows, source, options)
    width = max(map(len, cells))
    body = [(*row, *[None] * (width - len(row))) for row in cells[structure.start :]]
    frame = pd.DataFrame(body, dtype=object)
    frame = frame.set_axis(frame.index + structure.start + 1).infer_objects()
    # Only numbers stored as text have a decimal mark.
    typed = [
        [cell.strip() for cell in column if isinstance(cell, str) and is_number(cell.strip())]
        for column in zip_longest(*cells[:SAMPLE_ROWS])
    ]
    decimal, doubts = find_decimal(typed, source, None, options)
    if decimal == ",":
        for j in frame.columns[frame.dtypes == "object"]:
            frame[j] = frame[j].map(
                lambda cell: cell_text(cell).replace(".", ",") if isinstance(cell, float) else cell
            )
    table = tidy_table(frame, structure, source, options, decimal, None)
    table.notes.insert(0, f"workbook, sheet {title!r}")
    table.warnings += doubts
    return table


def _sheet_cells(raw: bytes, source: str, options: ReadOptions) -> tuple[str, list[tuple]]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            check_size(f"{source}, unpacked,", size=sum(i.file_size for i in archive.infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs state them wrongly
            sheet = _choose_sheet(book.worksheets, source, options.sheet)
            return sheet.title, list(sheet.iter_rows(values_only=True))
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its XML and zip readers do
        raise InputError(
            f"{source} is not a readable xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from None


def _choose_sheet(sheets: list, source: str, wanted: str | int | None) -> Any:
    by_title = {sheet.title: sheet for sheet in sheets}
    if wanted is not None:
        by_position = {str(i + 1): sheet for i, sheet in enumerate(sheets)}
        if str(wanted) not in by_position | by_title:
            raise unknown("sheet", wanted, by_title)
        return (by_position | by_title)[str(wanted)]

    def holds_data(sheet: Any) -> bool:
        rows = sheet.iter_rows(max_row=SAMPLE_ROWS, values_only=True)
        return sum(is_number(cell_text(cell)) for row in rows for cell in row) >= 3

    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    filled = list(filter(holds_data, visible)) or sheets[:1]
    if len(filled) > 1:
        titles = ", ".join(repr(sheet.title) for sheet in filled)
        raise InputError(f"{source} has numbers on the sheets {titles}. Choose one with --sheet.")
    return filled[0]
