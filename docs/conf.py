"""The site that `make docs` builds, with Sphinx, from the README and the pages in this folder."""

import re
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import sweeps

project, release = "sde-sweeps", sweeps.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc, include_patterns = "README", ["README.md", "docs/*.md", "docs/*.rst"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar, napoleon_use_param, napoleon_use_rtype = True, False, False
smartquotes = False

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False


def setup(app: Any) -> None:
    app.connect("source-read", _complete)
    app.add_html_math_renderer("mathml", (_set_formula, None), (_set_formula, None))


def _complete(app: Any, page: str, source: list[str]) -> None:
    """The README's table of pages gives the menu, and the package lists its own names."""
    if page == root_doc:
        pages = re.findall(r"^\| \[(.*?)\]\((docs/[\w-]+)\.md\)", source[0], flags=re.MULTILINE)
        entries = "\n".join(f"{title} <{path}>" for title, path in pages)
        source[0] += f"\n```{{toctree}}\n:hidden:\n\n{entries}\ndocs/reference\n```\n"
    elif page == "docs/reference":
        for module in (sweeps, sweeps.plots):
            names = sorted(set(module.__all__) - {"plots", "__version__"}, key=str.lower)
            entries = "\n".join(_entry(module, name) for name in names)
            source[0] = source[0].replace(f".. names of {module.__name__}\n", entries)


def _entry(module: Any, name: str) -> str:
    kind = "class" if isinstance(getattr(module, name), type) else "function"
    # The other members of a model are internal.
    members = "   :members: coefficients, to_dict\n" if name == "Model" else ""
    return f".. auto{kind}:: {module.__name__}.{name}\n{members}"


def _set_formula(writer: Any, formula: nodes.Element) -> None:
    """As MathML, which browsers draw without a script or a network."""
    display = "block" if isinstance(formula, nodes.math_block) else "inline"
    writer.body.append(convert(formula.astext(), display=display))
    raise nodes.SkipNode
