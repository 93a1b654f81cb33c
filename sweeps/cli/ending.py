"""What `sweeps run` ends with: P, its figure, what that shows and what to try next."""

import shlex
import shutil
import sys
import textwrap
from pathlib import Path

from sweeps.cli.predict import WAIT
from sweeps.config import Sweep
from sweeps.errors import InputError

_WIDTH = 96
# Values of dt and of M behind the predicted contours. Under error each dt takes seconds.
_RESOLUTION, _RESOLUTION_ON_SAMPLES = 30, 8


def show_result(sweep: Sweep, config: Path, store: Path, predicted: bool) -> None:
    """For the cells of this sweep, which may be part of the cube."""
    import matplotlib

    matplotlib.use("agg")
    import sweeps
    from sweeps.analysis import summary_table
    from sweeps.analysis.summary import findings
    from sweeps.plots.style import Image
    from sweeps.present.folder import write_files
    from sweeps.present.output import print_table
    from sweeps.progress import notice_if_slow

    labels = {"likelihood": list(sweep.likelihoods), "candidate": list(sweep.candidates)}
    cube = sweeps.open_cube(store).sel(sweep.cell_axes | labels)
    result = sweeps.distinguishability(cube.isel(replicate=slice(sweep.config.grid.replicates)))
    print_table(summary_table(result), title="P(correct model)")
    prediction = None
    if predicted:
        exact = all(law.is_none for law in (sweep.law, *sweep.laws))
        exact &= not any(sweep.exposures) and not any(each.is_system for each in sweep.models)
        try:
            resolution = _RESOLUTION if exact else _RESOLUTION_ON_SAMPLES
            with notice_if_slow(WAIT):
                prediction = sweeps.predict(config, resolution=resolution)
        except InputError as refusal:
            print(f"The diagram has no predicted contours. {refusal}", file=sys.stderr)
    figure = store.with_name(f"{store.name.removesuffix('.zarr')}.png")
    image = Image.of(sweeps.plots.phase_diagram(result, prediction=prediction))
    write_files(figure.parent, [(figure.name, image)])
    if sentences := findings(result):
        print("\nWhat it shows:")
        for sentence in sentences:
            print(textwrap.fill(sentence, _WIDTH, initial_indent="- ", subsequent_indent="  "))
    print(f"\nWhat to try next:\n{_suggestions(sweep, config, store)}")
    print(f"\nPhase diagram: {figure}")


def _suggestions(sweep: Sweep, config: Path, store: Path) -> str:
    from sweeps.prediction.scope import NoPrediction, check_scope

    program = _program()
    steps = {"every figure and table, on one page": f"report {shlex.quote(str(store))}"}
    try:
        check_scope(sweep)
    except NoPrediction:
        pass
    else:
        where = shlex.quote(str(config))
        steps["edit the config's parameters, and see the diagram without a sweep"] = (
            f"predict {where}"
        )
    steps["how often, and how many times, to measure"] = "design --help"
    steps["compare the models on a series of your own"] = "fit --help"
    return "\n".join(f"  {program} {command}\n      {why}" for why, command in steps.items())


def _program() -> str:
    """How to call this command again: `make demo` runs it from an environment off the PATH."""
    if shutil.which("sweeps") or Path(sys.argv[0]).name != "sweeps":
        return "sweeps"
    return shlex.quote(sys.argv[0])
