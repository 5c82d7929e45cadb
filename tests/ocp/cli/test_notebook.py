"""A real Jupyter kernel."""

import shlex
import sys

import nbformat
from nbclient import NotebookClient

from tests.scenarios import HEO_TEXT, ROOT, write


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


def test_the_tutorial_runs_and_shows_what_it_says(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)  # They would go stale, and are large.
    claims = "assert abs(predicted / found - 1) < 0.02 and held.cost > plan.cost and flown.miss.position_m < 0.01"
    notebook.cells.append(nbformat.v4.new_code_cell(f"{claims} < 100 < held.replay(**real).miss.position_m"))
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": str(tmp_path)}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [sum(kind in each.get("data", ()) for each in outputs) for kind in ("text/html", "image/png")] == [5, 2]
    assert (tmp_path / "out/tutorial/deputy-1.oem").is_file()
