"""`sweeps predict`: the phase diagram without the sweep."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweeps.cli.common import say

if TYPE_CHECKING:
    import xarray as xr

FILES = ("prediction.txt", "prediction.png", "prediction.csv")
WAIT = (
    "Predicting. The first run compiles the kernels, which takes about a minute. "
    "With observation error or a system, each dt takes some seconds."
)


def predict(
    config: Annotated[Path, typer.Argument(help="The sweep's TOML file.", show_default=False)],
    out: Annotated[
        Path | None,
        typer.Option(
            help="Write the figure and the table here.",
            metavar="FOLDER",
            show_default="NAME-prediction for NAME.toml",
        ),
    ] = None,
    resolution: Annotated[
        int | None, typer.Option(help="Values of dt and of M, instead of the grid's own.")
    ] = None,
) -> None:
    """Predict a sweep's phase diagram in seconds, without running it."""
    import matplotlib

    matplotlib.use("agg")
    import sweeps
    from sweeps.analysis.summary import findings, summary_table
    from sweeps.plots.style import Image
    from sweeps.present.folder import OutFolder
    from sweeps.present.output import frame_of, print_table
    from sweeps.progress import notice_if_slow

    folder = OutFolder(out or Path(f"{config.stem}-prediction"), "predict", FILES)
    folder.check([config])
    with notice_if_slow(WAIT):
        result = sweeps.predict(config, resolution=resolution)
    print_table(summary_table(result), title="Predicted P(correct model), by the exact likelihood")
    text = "\n".join([*findings(result), *_doubts(result)])
    say(f"\n{text}")
    files = {
        "prediction.csv": frame_of(result, result["information"].dims),
        "prediction.png": Image.of(sweeps.plots.phase_diagram(result)),
    }
    say(f"\n{folder.write(text, files.items())}")


def _doubts(result: "xr.Dataset") -> list[str]:
    from sweeps.notes import counted

    counts = Counter(filter(None, result["doubt"].values.ravel()))
    return [
        f"Doubtful in {count:,} of {counted(result['p'].size, 'cell')}: {reason}."
        for reason, count in counts.most_common()
    ]
