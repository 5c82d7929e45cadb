"""Every example in the docs runs, and every link leads somewhere."""

import importlib
import operator
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import ocp
from ocp import limits
from tests.scenarios import ROOT, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# CI itself runs the commands that install and test.
RUN_ELSEWHERE = ("make ", "pip install ")


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_run(page, run):
    names = {}
    for language, text in blocks(page):
        if language == "python":
            exec(text, names)
        elif language == "toml":
            named = re.match(r"# (\w+\.toml)\n", text)
            assert ocp.load(write(named[1] if named else "example.toml", text)).solve().status == "solved"
        else:
            for line in text.splitlines():
                if not line.startswith(RUN_ELSEWHERE):
                    command, _, target = line.partition(" > ")
                    program, *arguments = shlex.split(command)
                    assert (program, run(*arguments).code) == ("ocp", 0), run.err
                    if target:
                        write(target, run.out)


NEW_PROBLEMS = ROOT / "docs" / "formulating.md"
RECIPES = re.findall(
    r"^\| (.+) \| `(.+)` \|$", NEW_PROBLEMS.read_text(encoding="utf-8").partition("```")[0], re.MULTILINE
)


@pytest.mark.parametrize("recipe", [code for _, code in RECIPES], ids=[aim for aim, _ in RECIPES])
def test_a_recipe_changes_the_plan(recipe):
    names = {}
    exec(blocks(NEW_PROBLEMS)[0][1].partition("plan =")[0], names)
    plan = eval(f"hop.replace({recipe})", names).solve()
    assert plan.status == "solved" and plan.cost > 1.01 * names["hop"].solve().cost


def test_the_recipes_are_found():
    assert len(RECIPES) == 11


@pytest.mark.parametrize("page", [*PAGES, ROOT / "results" / "README.md"], ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((\S+?)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], link


def test_the_demo_shows_a_bound_the_counts_and_an_arrival(tmp_path):
    make = ["make", "-s", "-f", ROOT / "Makefile", "-o", ".venv/.run", f"BIN={Path(sys.executable).parent}", "demo"]
    shown = subprocess.run(make, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert len(re.findall(r"^lower bound +2\.79", shown, re.MULTILINE)) == 2
    proved_gaps = re.findall(r"^proof +no plan costs under .*, gap (\S+)%", shown, re.MULTILINE)
    assert "at most 2 burns" in shown and len(proved_gaps) == 3 and max(map(float, proved_gaps)) < 1
    assert "Fewest within 1% of the best: 3 burns" in shown and re.search(r"miss \d{3} m", shown)
    assert ocp.load_plan(tmp_path / "out/demo/real/plan.json").miss.position_m < 0.01


def test_the_stated_limits_are_the_enforced_ones():
    stated = (ROOT / "docs" / "scenarios.md").read_text(encoding="utf-8").partition("## Limits")[2]
    numbers = [int(number.replace(",", "")) for number in re.findall(r"\d[\d,]*", stated)]
    enforced = [
        limits.NESTING,
        limits.BURNS,
        limits.ORBITS,
        limits.SAFE_ORBITS,
        limits.ORBITS_BETWEEN_EPOCHS,
        round(100 * limits.CHIEF_SPEED_SHARE),
        limits.DEPUTIES,
        limits.COUPLED_DEPUTIES,
        limits.LIST_LENGTH,
        limits.NUMBERS_IN_A_LIST,
    ]
    assert numbers == [
        limits.FILE_BYTES // 10**6,
        limits.PLAN_BYTES // 10**6,
        limits.EPHEMERIS_BYTES // 10**6,
        limits.RECORDS,
        *enforced,
        limits.SAMPLES,
        limits.SWEEP_CASES,
    ]


def test_the_listed_models_are_casadi_functions():
    rows = re.findall(
        r"^\|.*\| `(\w+)` \| (.*) \|$", (ROOT / "docs" / "models.md").read_text(encoding="utf-8"), re.MULTILINE
    )
    calls = [(module, *call) for module, text in rows for call in re.findall(r"`([\w.]+)\((.*?)\)`", text)]
    assert len(calls) == 19
    for module, name, arguments in calls:
        function = operator.attrgetter(name)(importlib.import_module(f"models.{module}")).function
        assert function.n_in() == len(arguments.split(",")), name
