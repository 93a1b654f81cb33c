"""The page of methods points from its formulas to functions that exist."""

import ast
import re
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "methods.md"


def functions_in(file):
    tree = ast.parse((PAGE.parent / file).read_text(encoding="utf-8"))
    return {node.name for node in tree.body if isinstance(node, ast.FunctionDef)}


def test_every_function_that_it_names_is_in_the_file_that_it_links():
    links = re.findall(r"\[`(\w+)`\]\(([^)]+\.py)\)", PAGE.read_text(encoding="utf-8"))
    assert len(links) > 30
    assert [(name, file) for name, file in links if name not in functions_in(file)] == []
