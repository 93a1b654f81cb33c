"""Run the paper's sweeps, draw its figures and write the numbers behind each claim."""

import tomllib
from pathlib import Path
from typing import Annotated

import typer

import sweeps
from paper import bridges, diffusion, estimation, scaling, selection, times
from paper.study import Study
from sweeps.analysis.cube import left_out
from sweeps.sweep import connect

ROOT = Path(__file__).parents[1]
PARTS = (diffusion, estimation, bridges, selection, scaling, times)


def main(
    workers: Annotated[int | None, typer.Option(help="Local processes; one per core.")] = None,
    results: Annotated[Path, typer.Option(help="Folder for cubes and numbers.")] = ROOT / "results",
    replicates: Annotated[
        int | None,
        typer.Option(min=1, help="A trial with this many; all its files go to RESULTS/trial."),
    ] = None,
) -> None:
    """Recompute the paper's synthetic results. A second run reuses the stored cubes."""
    results = results / "trial" if replicates else results
    cubes = {}
    with connect(workers=workers) as client:
        for path in sorted((ROOT / "configs").glob("paper_*.toml")):
            config = tomllib.loads(path.read_text("utf-8"))
            config["grid"]["replicates"] = replicates or config["grid"]["replicates"]
            typer.echo(path.name)
            store = results / f"{path.stem}.zarr"
            cubes[path.stem.removeprefix("paper_")] = sweeps.run(config, store=store, client=client)

    study = Study(cubes, results if replicates else ROOT / "docs" / "images")
    lines = ["# Series left out"]
    lines += [f"{name}: {left_out(study.result(name)) or 'none'}" for name in cubes]
    for part in PARTS:
        lines += ["", f"# {part.__doc__}", *part.reproduce(study)]
    numbers = results / "paper.txt"
    numbers.write_text("\n".join(lines) + "\n", encoding="utf-8")
    typer.echo(f"Figures are in {study.images}, and their numbers in {numbers}.")


if __name__ == "__main__":
    try:
        typer.run(main)
    except sweeps.InputError as error:
        typer.echo(f"Error: {error}", err=True)
        raise SystemExit(2) from None
