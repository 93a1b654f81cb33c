"""Parquet and netCDF files, through the libraries of the extra `formats`."""

import io
import warnings
from importlib.util import find_spec
from itertools import chain

import xarray as xr

from sweeps.errors import InputError
from sweeps.io.options import ReadOptions, check_size
from sweeps.io.tables.frames import frame_table
from sweeps.io.tables.table import Table


def read_parquet(raw: bytes, source: str, options: ReadOptions) -> Table:
    """The table in a Parquet file, read as the data frame that it stores."""
    _require("pyarrow", source)
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(raw))
        check_size(source, cells=file.metadata.num_rows * file.metadata.num_columns)
        frame = file.read(use_pandas_metadata=True).to_pandas(date_as_object=False)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{source} is a damaged Parquet file ({error}). Write it again.") from None
    table = frame_table(frame, options, source)
    table.notes.insert(0, "Parquet")
    return table


def read_netcdf(raw: bytes, source: str, options: ReadOptions) -> xr.Dataset:
    """The variables of a netCDF file, scaled, and with NaN for their declared fill values."""
    classic = raw.startswith((b"CDF\x01", b"CDF\x02")) and not find_spec("netCDF4")
    if not classic:
        _require("netCDF4", source)
    try:
        with (
            warnings.catch_warnings(action="ignore"),  # about dates beyond numpy's range
            xr.open_dataset(
                io.BytesIO(raw) if classic else memoryview(raw),
                engine="scipy" if classic else "netcdf4",
                decode_times=False,
                decode_timedelta=False,
                decode_coords="all",
            ) as data,
        ):
            wanted = [*chain(options.value, *options.precisions.values())] if options.value else []
            if wanted and set(wanted) <= set(data.data_vars):
                data = data[wanted]
            check_size(source, cells=sum(each.size for each in data.data_vars.values()))
            return _with_dates(data.load())
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError, TypeError, IndexError) as error:
        raise InputError(f"{source} is not a readable netCDF file ({error}).") from None


def _with_dates(data: xr.Dataset) -> xr.Dataset:
    try:
        return xr.decode_cf(data, decode_timedelta=False)
    except (ValueError, OverflowError, ImportError):
        return data  # "months since 1960" is no fixed length of time, so the numbers stay


def _require(library: str, source: str) -> None:
    if find_spec(library) is None:
        raise InputError(f"Reading {source} needs {library}. Run `pip install {library}`.")
