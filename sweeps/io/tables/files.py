"""Files as tables or labelled arrays. The format is told by the content, not the name.

Parquet and netCDF go through the libraries of the extra `formats`.
"""

import gzip
import io
import re
import warnings
import zlib
from importlib.util import find_spec
from itertools import chain
from pathlib import Path

import xarray as xr

from sweeps.errors import InputError
from sweeps.io.options import MAX_BYTES, ReadOptions, check_size
from sweeps.io.tables.delimited import read_text
from sweeps.io.tables.frames import frame_table
from sweeps.io.tables.table import Table
from sweeps.io.tables.workbooks import read_workbook
from sweeps.text import decode, read_bytes

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n")


def read_file(path: Path, options: ReadOptions) -> Table | xr.Dataset:
    """The content of a text, xlsx, Parquet or netCDF file, gzipped or not."""
    source = str(path)
    if path.expanduser().is_file():
        check_size(source, size=path.expanduser().stat().st_size)
    raw = read_bytes(path)
    if raw.startswith(b"\x1f\x8b"):
        try:
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{source} is a damaged gzip file ({error}).") from None
        check_size(f"{source}, unpacked,", size=len(raw))
    if path.suffix == ".biom" and raw.startswith((b"{", *_NETCDF)):
        raise InputError(f"{source} is a BIOM file. Export it with `biom convert --to-tsv`.")
    if raw.startswith(b"PK\x03\x04"):
        return read_workbook(raw, source, options)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old or encrypted workbook. Save it as xlsx or CSV.")
    if raw.startswith(b"PAR1") and b"\0" in raw:
        return _read_parquet(raw, source, options)
    if raw.startswith(_NETCDF):
        return _read_netcdf(raw, source, options)
    text, encoding = decode(raw, source, encoding=options.encoding)
    del raw
    table = read_text(text, encoding, source, options)
    guessed = options.encoding is None and not encoding.startswith("utf")
    if guessed and (word := re.search(r"[!-~]{0,12}?[^\0-\x7f]\w{0,12}", text)):
        table.warnings.append(
            f"the file is not UTF-8, and its code page was guessed to be {encoding}, which gives "
            f"{word[0]!r}. If names look wrong, give --encoding, such as cp1250 or cp1251."
        )
    return table


def _read_parquet(raw: bytes, source: str, options: ReadOptions) -> Table:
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


def _read_netcdf(raw: bytes, source: str, options: ReadOptions) -> xr.Dataset:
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
