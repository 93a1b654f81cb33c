"""A page of sections: text is escaped, and figures are embedded."""

import base64
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import jinja2
import pandas as pd

from sweeps.plots.style import Image
from sweeps.present.output import format_value
from sweeps.version import __version__

# The page's pixels to a figure's inch, and so the resolution of a figure that is only there.
PAGE_DPI = 120


@dataclass
class Section:
    """One heading of the page. `figures` are by their captions."""

    title: str
    notes: list[str]
    figures: dict[str, Image] = field(default_factory=dict)
    tables: list[pd.DataFrame] = field(default_factory=list)
    files: dict[str, pd.DataFrame] = field(default_factory=dict)


def render(template: str, **context: Any) -> str:
    """One of this package's templates, all of which extend `layout.html`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"src": _source, "cell": format_value, "is_numeric": "iuf".__contains__}
    written = f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC by sde-sweeps {__version__}"
    return environment.get_template(template).render(written=written, dpi=PAGE_DPI, **context)


def _source(image: Image) -> str:
    return f"data:image/png;base64,{base64.b64encode(image.png).decode()}"
