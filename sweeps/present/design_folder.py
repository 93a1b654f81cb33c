"""Writing a design to a folder: in words, as tables, as a figure and as a sweep's config."""

from pathlib import Path

import pandas as pd
import tomli_w

from sweeps import plots
from sweeps.designs.answer import Design
from sweeps.designs.schedules import pattern_name
from sweeps.plots.style import Image
from sweeps.present.folder import Files, OutFolder

FILES = ("design.txt", "design.png", "design.csv", "trials.csv", "times.csv", "confirmation.toml")


def design_folder(path: Path) -> OutFolder:
    return OutFolder(path, "design", FILES)


def design_files(design: Design) -> Files:
    """All of `FILES` but the summary, which is the design in words."""
    # TOML has no None, so an option that is not set is left out.
    likelihoods = [
        {key: value for key, value in each.items() if value is not None}
        for each in design.config["likelihoods"]
    ]
    settings = tomli_w.dumps(design.config | {"likelihoods": likelihoods})
    heading = "# The design's last sweep. Change the seed to check it again."
    yield "confirmation.toml", f"{heading}\n{settings}"
    yield "design.csv", design.to_frame()
    tried = [each.trials.assign(schedule=pattern_name(each.pattern)) for each in design.schedules]
    yield "trials.csv", pd.concat(tried).set_index("schedule")
    yield "times.csv", pd.DataFrame({"t": design.times}).map(lambda t: float(f"{t:.14g}"))
    yield "design.png", Image.of(plots.design(design))
