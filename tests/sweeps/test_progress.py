import nbclient
import nbformat

from tests.sweeps.sweep.support import ROOT

CELL = """
import sys
sys.modules["ipywidgets"] = None
from sweeps.progress import progress_bar

with progress_bar(4, "<Sweep>") as advance:
    advance(1)
"""


def test_a_notebook_shows_one_bar_without_ipywidgets():
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(CELL)])
    nbclient.execute(notebook, cwd=str(ROOT))
    (output,) = notebook.cells[0].outputs
    assert output.data["text/plain"] == "<Sweep>: 100%"
    assert output.data["text/html"].endswith('value="100.0"></progress> &lt;Sweep&gt;: 100%')
