"""Writing a design to a folder: in words, as tables, as a figure and as a sweep's config."""

from pathlib import Path

import pandas as pd
import tomli_w

from sweeps.designs.answer import Design
from sweeps.designs.schedules import pattern_name
from sweeps.errors import InputError
from sweeps.present.output import check_out_folder, write_csv
from sweeps.version import __version__

FILES = ("design.txt", "design.png", "design.csv", "trials.csv", "times.csv", "confirmation.toml")
_SIGNATURE = "sweeps design, version "


def check_folder(folder: Path, inputs: list[Path]) -> None:
    """Refuse a folder that cannot be written, or with files to lose other than a design's."""
    check_out_folder(folder / FILES[0], _SIGNATURE, (folder / name for name in FILES), inputs)


def export(folder: Path, design: Design) -> None:
    """Write `FILES`."""
    from sweeps import plots
    from sweeps.plots.style import save

    summary, figure, table, trials, times, config = (folder / name for name in FILES)
    # TOML has no None, so an option that is not set is left out.
    likelihoods = [
        {key: value for key, value in each.items() if value is not None}
        for each in design.config["likelihoods"]
    ]
    settings = tomli_w.dumps(design.config | {"likelihoods": likelihoods})
    texts = {
        summary: f"{_SIGNATURE}{__version__}\n{design}\n",
        config: f"# The design's last sweep. Change the seed to check it again.\n{settings}",
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            path.write_text(text, "utf-8")
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Choose another.") from None
    write_csv(design.to_frame(), table)
    tried = [each.trials.assign(schedule=pattern_name(each.pattern)) for each in design.schedules]
    write_csv(pd.concat(tried).set_index("schedule"), trials)
    write_csv(pd.DataFrame({"t": design.times}).map(lambda t: float(f"{t:.14g}")), times)
    save(plots.design(design), figure)
