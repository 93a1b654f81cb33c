"""`sweeps report`."""

from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(report)


def report(
    store: Annotated[
        str, typer.Argument(help="The cube: a store, which may be filling, a zip, netCDF or URL.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(help="Folder to write to.", show_default="NAME-report beside NAME.zarr"),
    ] = None,
    level: Annotated[float, typer.Option(help="Coverage of the intervals.")] = 0.95,
) -> None:
    """Write a cube's figures and tables as one HTML page, and the tables as CSV."""
    from sweeps.present.sweep_report import report as write_report

    page = write_report(store, out=out, level=level)
    typer.echo(f"Wrote {page}, with CSV files of its tables beside it.")
