import re

from problems.reproduce.__main__ import main
from tests.scenarios import ROOT


def test_the_results_are_rewritten_whole(tmp_path):
    assert main(["--out", str(tmp_path)]) == 0
    page, written = ((tmp_path / "README.md").read_text(encoding="utf-8"), {path.name for path in tmp_path.iterdir()})
    assert written == {path.name for path in (ROOT / "results").iterdir()}
    assert written == {"README.md", *re.findall(r"\]\((\S+)\)", page)}
    assert {f"figure_{number:02}.png" for number in range(2, 16)} <= written
    assert page.count("no: printed row misses") == 9
    assert page.count("| solved |") == 4
