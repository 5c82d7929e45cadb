import io
import itertools

import casadi as ca
import pytest

import ocp
from ocp import progress
from ocp.ladder import sources
from tests.scenarios import HOP, assert_arrives


def message_of(problem, count=None):
    with pytest.raises(ocp.NoPlanError) as caught:
        problem.solve(count)
    return str(caught.value)


def test_out_of_reach_is_said_where_the_relaxation_shows_it():
    message = message_of(HOP.replace(constraints=[ocp.MaxBurn(size_m_s=0.001)]), 3)
    assert "cannot be reached under max_burn and burns.count" in message


def test_a_search_that_fails_names_the_deputy_and_the_moment():
    def wall(trajectory):
        return trajectory.always(lambda state: ca.sqrt(state.position_m[1] ** 2 + 1) >= 100)

    joined = ocp.Deputy("second", HOP.start, HOP.target, [wall, lambda t: t.others[0].state().position_m[0] <= 1e3])
    fleet = ocp.Problem(HOP.chief, deputies=[ocp.Deputy("first", HOP.start, HOP.target), joined])
    message = message_of(fleet, 2)
    assert "cannot be reached" not in message
    assert all(words in message for words in ("no plan was found", "nearest attempt", "for second"))
    assert "breaks wall" not in message or " at t = " in message


def test_our_own_limit_is_named():
    message = message_of(HOP.replace(constraints=[ocp.MaxBurn(size_m_s=0.00005)]))
    assert "cannot be reached" not in message
    assert f"The limit of {ocp.limits.BURNS} burns" in message


def test_a_feasible_guess_survives_a_search_that_finds_nothing(monkeypatch):
    problem = HOP.replace(constraints=[ocp.KeepOut(radius_m=200)])
    known = problem.solve()
    monkeypatch.setattr(sources, "SOURCES", ())
    assert "no plan was found" in message_of(problem)
    kept = problem.solve(guess=known)
    assert_arrives(kept)
    assert kept.cost == pytest.approx(known.cost, rel=1e-6)


@pytest.mark.parametrize(("terminal", "tick_s", "shown"), [(True, 0.3, True), (False, 0.3, False), (True, 0, False)])
def test_progress_shows_after_a_second_on_a_terminal(monkeypatch, terminal, tick_s, shown):
    screen, ticks = io.StringIO(), itertools.count()
    screen.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(progress, "monotonic", lambda: tick_s * next(ticks))
    HOP.solve()
    assert ("s: solving" in screen.getvalue()) == shown
    assert screen.getvalue().split("\r")[-2:][0].strip() == ""
