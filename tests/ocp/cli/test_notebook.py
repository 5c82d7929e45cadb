"""A real Jupyter kernel."""

import shlex
import sys

import nbformat
from nbclient import NotebookClient

from tests.scenarios import HEO_TEXT, write


def test_each_figure_shows_once_and_so_do_the_users_own(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    write(tmp_path / "heo.toml", HEO_TEXT)
    sources = [
        "import ocp\nplan = ocp.load('heo.toml').solve()\nplan.replay().plot()",
        "figure = plan.plot_primer()",
        "import matplotlib.pyplot as plt\nplt.plot([0, 1]);",
        "plan.plot_primer('primer.png');",
        f"!MPLBACKEND=module://absent {shlex.quote(sys.executable)} -m ocp solve heo.toml --out out",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": str(tmp_path)}}).execute()
    shown = [sum("image/png" in output.get("data", ()) for output in cell.outputs) for cell in notebook.cells]
    assert shown == [1, 1, 1, 0, 0]
    assert (tmp_path / "out/transfer.png").is_file()
