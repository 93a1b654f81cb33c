"""Filling a page's template: text is escaped, and figures are embedded."""

import base64
import io
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.pyplot as plt

from sweeps.errors import InputError
from sweeps.plots import style
from sweeps.present.output import format_value
from sweeps.version import __version__

_DPI = 120


def render(template: str, **context: Any) -> str:
    """One of this package's templates, all of which extend `layout.html`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"png": _png, "cell": format_value, "is_numeric": "iuf".__contains__}
    written = f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC by sde-sweeps {__version__}"
    return environment.get_template(template).render(written=written, **context)


def write_page(page: Path, html: str) -> Path:
    try:
        page.write_text(html, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"Cannot write {page}: {error.strerror}. Choose another path.") from None
    return page


def _png(draw: Any) -> str:
    figure, buffer = style.figure_of(draw()), io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DPI)
    plt.close(figure)
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
