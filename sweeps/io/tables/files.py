"""Files as tables or labelled arrays. The format is told by the content, not the name."""

import gzip
import io
import re
import zlib
from pathlib import Path

import xarray as xr

from sweeps.errors import InputError
from sweeps.io.options import MAX_BYTES, ReadOptions, check_size
from sweeps.io.tables.binary import read_netcdf, read_parquet
from sweeps.io.tables.delimited import read_text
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
        return read_parquet(raw, source, options)
    if raw.startswith(_NETCDF):
        return read_netcdf(raw, source, options)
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
