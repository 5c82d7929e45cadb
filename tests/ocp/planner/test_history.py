"""What a modeller is told of the search."""

import json
import subprocess

import pytest

import ocp
from ocp.ladder import sources
from tests.scenarios import HEO_TEXT, HOP, OCP, write

COLUMNS = {"round", "step", "source", "burns", "cost", "violation", "seconds"}


def test_the_history_follows_the_method(heo):
    plan = heo.solve(2)
    assert all(set(row) == COLUMNS and row["seconds"] >= 0 for row in plan.history)
    last = {row["step"]: row for row in plan.history}
    assert [step for step in last if step in ("relaxation", "IPOPT", "flight", "refinement", "bound")] == [
        "relaxation",
        "IPOPT",
        "flight",
        "refinement",
        "bound",
    ]
    assert last["IPOPT"]["source"] == plan.solver.status
    assert last["flight"]["violation"] > 1 >= last["refinement"]["violation"]
    assert (last["refinement"]["burns"], last["refinement"]["cost"]) == (2, pytest.approx(plan.cost))
    assert last["bound"]["cost"] == pytest.approx(plan.lower_bound_m_s)


def test_a_failure_keeps_its_history():
    with pytest.raises(ocp.NoPlanError) as caught:
        HOP.solve(1)
    assert {"screening", "even spread"} <= {row["source"] for row in caught.value.history}


def test_a_seed_source_of_ones_own_is_used_and_named(heo, monkeypatch):
    """As docs/method.md describes it."""

    def from_both_ends(rung):
        reference = rung.task.reference
        seed = sources.Burns.none(reference.last).joined(0, [reference.first, reference.last])
        return rung.descended([seed], "both ends")

    monkeypatch.setattr(sources, "SOURCES", (from_both_ends,))
    plan = heo.solve(2)
    assert plan.status == "solved"
    assert [row["source"] for row in plan.history if row["step"] == "refinement"] == ["both ends"]


def test_the_command_prints_the_history_only_when_asked(tmp_path):
    scenario = write(tmp_path / "case.toml", HEO_TEXT)

    def run(*flags):
        return subprocess.run([*OCP, "solve", scenario, *flags], capture_output=True, text=True, check=True)

    assert "violation" not in run().stderr
    assert "refinement" in run("--history").stderr
    assert json.loads(run("--history", "--json").stdout)["status"] == "solved"
