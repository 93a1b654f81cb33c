"""The commands that set up, run, watch and report a sweep."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated

import typer

Config = Annotated[Path, typer.Argument(help="The sweep's TOML file.", show_default=False)]
Store = Annotated[str, typer.Argument(help="The cube.", show_default=False)]
_CHECKING = "Checking the models, for which a first run has to compile some kernels."


def init(
    name: Annotated[
        str, typer.Argument(help="A shipped config, or a new FILE.toml for the quickstart.")
    ] = "quickstart",
    out: Annotated[Path | None, typer.Option(help="File to write; by default NAME.toml.")] = None,
    list_: Annotated[bool, typer.Option("--list", help="List the shipped configs.")] = False,
) -> None:
    """Write one of the shipped configs, to edit and run."""
    from sweeps.config.shipped import shipped_configs, write_shipped

    configs = shipped_configs()
    if list_:
        for each, path in configs.items():
            print(f"{each:22}{path.read_text('utf-8').splitlines()[0].lstrip('# ')}")
        return
    if name.endswith(".toml") and out is None:
        name, out = Path(name).stem if Path(name).stem in configs else "quickstart", Path(name)
    path = write_shipped(name, out)
    print(f"Wrote {path}. Run it with: sweeps run {path} --store {path.with_suffix('.zarr')}")


def plan(
    config: Config,
    store: Annotated[
        str | None, typer.Option(help="Count only the work that this store lacks.")
    ] = None,
) -> None:
    """Check a config and show what it would take, without running it."""
    from rich.filesize import decimal

    import sweeps

    result = sweeps.plan(config, store=store)
    lines = {
        "cells": f"{result.cells:,}",
        "series": f"{result.series:,}",
        "fits": f"{result.fits:,}" + (f" ({result.pending:,} pending)" if store else ""),
        "tasks": f"about {result.tasks:,}",
        "core-hours": f"about {float(f'{result.core_hours:.2g}'):,.10g}",
        "bytes": f"at most {result.bytes:,} ({decimal(result.bytes)})",
        "files": f"at most {result.files:,}",
    }
    for name, text in lines.items():
        print(f"{name:12}{text}")
    if result.note:
        print(f"\n{result.note}")
    if result.job_script:
        print(f"\nJob script:\n{result.job_script}")
    if result.obstacle:
        print(f"\n`sweeps run` would refuse this. {result.obstacle}")


def run(
    config: Config,
    store: Annotated[
        str, typer.Option(help="The cube to create, resume or extend.", metavar="CUBE")
    ],
    workers: Annotated[
        int | None, typer.Option(help="Run on this many local processes; by default one per core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Address or scheduler file of a running Dask scheduler.")
    ] = None,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Compute the failed fits again.")
    ] = False,
    task_seconds: Annotated[
        float | None, typer.Option(help="The longest a task should take; changes no result.")
    ] = None,
    progress: Annotated[bool, typer.Option(help="Show progress and the time left.")] = True,
    predicted: Annotated[
        bool, typer.Option("--predicted", help="Draw the predicted contours over the diagram.")
    ] = False,
    part: Annotated[
        str | None,
        typer.Option(help="Compute only share I of N, for a job array; see merge.", metavar="I/N"),
    ] = None,
) -> None:
    """Run a sweep, computing only what the store lacks; then print P and draw the diagram."""
    with _stops_explained(), ExitStack() as stack:
        if scheduler is None:
            from sweeps.sweep.template import start_template, stop_template

            start_template()
            stack.callback(stop_template)
        from sweeps.cli.ending import show_result
        from sweeps.config import load
        from sweeps.progress import notice_if_slow
        from sweeps.store.failures import failure_log
        from sweeps.store.files import store_path
        from sweeps.sweep.driver import Options, execute
        from sweeps.sweep.parts import parse_part

        share = None if part is None else parse_part(part)
        options = Options(None, workers, scheduler, progress, retry_failed, task_seconds, share)
        with notice_if_slow(_CHECKING, enabled=progress):
            sweep, path = load(config), store_path(store)
        if sweep.note:
            print(sweep.note)
        tally = execute(sweep, path, options)
        whose = "part" if share else "config"
        print(f"Computed {tally.computed:,} of the {whose}'s {tally.fits:,} fits. Cube: {store}")
        if share:
            print(f"When all {share.total} parts are done: sweeps merge PARTS... --store CUBE")
        else:
            show_result(sweep, config, path, predicted)
    if tally.failed:
        print(
            f"{tally.failed:,} fits failed; the reasons are in {failure_log(path)}. "
            "Add --retry-failed to compute them again.",
            file=sys.stderr,
        )
        raise typer.Exit(1)


def merge(
    stores: Annotated[
        list[str], typer.Argument(help="Cubes of one seed and settings.", show_default=False)
    ],
    store: Annotated[str, typer.Option(help="The cube to create, or to add to.")],
) -> None:
    """Gather the fits of several cubes in one, such as the parts of a job array."""
    with _stops_explained():
        from sweeps.store.files import store_path
        from sweeps.sweep.merging import describe_gaps, merge_into

        merge_into(stores, path := store_path(store))
        print(f"Merged {len(stores):,} into {store}. For figures and tables: sweeps report {store}")
        if gaps := describe_gaps(path):
            print(gaps, file=sys.stderr)


@contextmanager
def _stops_explained() -> Iterator[None]:
    """A signal, or a failure of the disk or the cluster, gives one message and its exit code."""
    from sweeps.sweep.stopping import Interrupted, RunError, interrupt, signals_handled

    try:
        with signals_handled(interrupt):
            yield
    except (Interrupted, RunError) as stop:
        print(stop, file=sys.stderr)
        raise typer.Exit(128 + stop.number if isinstance(stop, Interrupted) else 1) from None


def status(store: Store) -> None:
    """Show how far a sweep is and how its fits went, also during a run."""
    import pandas as pd

    from kernels.status import Status
    from sweeps.present.output import print_table
    from sweeps.store.summary import summarise

    summary = summarise(store)
    layout, totals = summary.layout, summary.counts.sum(axis=0)
    fits = int(totals.sum())
    done = fits - int(totals[Status.PENDING] + totals[Status.FAILED])
    state = "complete" if done == fits else "not running"
    state = {True: "running", False: state, None: "run state unknown"}[summary.running]
    print(f"{store}: {done:,} of {fits:,} fits done ({1000 * done // fits / 10:g}%), {state}")
    print(" x ".join(f"{layout.sizes[dim]:,} {dim}" for dim in layout.fit_dims))
    present = [each for each in Status if totals[each]]
    table = pd.DataFrame(
        summary.counts[:, present].T,
        index=pd.Index([each.name.lower() for each in present], name="status"),
        columns=layout.axes["likelihood"],
    )
    print_table(table.sort_index(axis="columns"))
    for each in present:
        if each > Status.OK:
            print(f"{each.name.lower()}: {each.meaning}")
    for reason in summary.reasons[:5]:
        print(f"Failed with {reason!r}")
    if summary.damaged_chunks:
        print(f"Damaged chunks: {summary.damaged_chunks}. `sweeps run` computes them again.")


def unlock(store: Store) -> None:
    """Free a store whose run was killed on another machine, on a file system without locks."""
    from sweeps.store import lock
    from sweeps.store.files import store_path

    if owner := lock.unlock(store_path(store)):
        print(f"Removed the lock of process {owner.pid} on {owner.host}. {store} can be resumed.")
    else:
        print(f"{store} is not locked.")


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
