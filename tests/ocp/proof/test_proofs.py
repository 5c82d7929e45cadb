"""Proofs, against searches that share nothing with them: SciPy's transition matrices, and grids or draws of times."""

import itertools
import json
import math

import casadi as ca
import numpy as np
import pytest

import ocp
from problems import paper
from tests import reference
from tests.scenarios import HEO_TEXT, HOP, LEO, assert_arrives, at_rest, write

MODEL_ERROR = 1.002


def drawn(seed, **changes):
    """A transfer of some ten metres, so that the linear model of `Differences` holds."""
    rng = np.random.default_rng([18, seed])
    e = [0.0, 0.3, 0.7][seed % 3]
    angles = dict(zip(("argp_deg", "true_anomaly_deg"), rng.uniform(0, 360, 2)))
    chief = ocp.Orbit(a_km=7300 / (1 - e), e=e, i_deg=rng.uniform(30, 90), **angles)
    speed = 10 * math.sqrt(ocp.Earth().mu / chief.a_m**3)
    start, target = (
        ocp.RelativeState(position_m=rng.normal(0, 10, 3) * [0.2, 1, 1], velocity_m_s=rng.normal(0, 0.1 * speed, 3))
        for _ in range(2)
    )
    return ocp.Problem(chief, start, target, window=ocp.Window(orbits=rng.uniform(0.8, 2.2)), **changes)


class Differences:
    """What an RTN impulse at each of some times does to the final ECI state, from SciPy's flights of the chief."""

    def __init__(self, plan, samples):
        saved = plan.to_dict()
        end = saved["final_time_s"]
        start = reference.state_of(saved["chief"])
        chief = reference.integrate(start, 0, end)
        self.times = np.interp(np.linspace(0, len(chief.ts) - 1, samples), np.arange(len(chief.ts)), chief.ts)
        times = np.append(self.times, [burn.time_s for burn in plan.burns])
        steps = np.diag([10.0] * 3 + [0.01] * 3)
        ahead, behind = (
            np.array([reference.integrate(start + sign * step, 0, end)(times) for step in steps]) for sign in (1, -1)
        )
        transitions = ((ahead - behind) / (2 * steps.diagonal()[:, None, None])).transpose(2, 1, 0)
        states = chief(times).T
        radial = states[:, :3]
        normal = np.cross(states[:, :3], states[:, 3:])
        axes = np.stack([radial, np.cross(normal, radial), normal], axis=2)
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        effects = transitions[samples - 1] @ np.linalg.inv(transitions)[:, :, 3:] @ axes
        self.effects = effects[:samples]
        # What burns that arrive do is what any must do. The deputy's own coast drifts too far to be linear.
        assert_arrives(plan)
        self.need = sum(effect @ burn.delta_v_rtn_m_s for effect, burn in zip(effects[samples:], plan.burns))

    def pairs(self):
        """The indices of every pair of times, and its two impulses."""
        pairs = np.array(list(itertools.combinations(range(len(self.times)), 2)))
        matrices = np.concatenate((self.effects[pairs[:, 0]], self.effects[pairs[:, 1]]), axis=2)
        return pairs, np.linalg.solve(matrices, self.need[None, :, None]).reshape(-1, 2, 3)


def assert_is_tight(plan, cheapest):
    """No plan of the independent search beats the proof, and its best comes near it."""
    assert plan.proof.lower_bound <= MODEL_ERROR * cheapest
    assert cheapest <= 1.01 * plan.proof.lower_bound
    assert plan.proof.gap == pytest.approx(plan.cost / plan.proof.lower_bound - 1)
    assert plan.proof.gap < 0.003


@pytest.mark.parametrize("seed", range(6))
def test_two_burns_against_every_pair_of_times(seed):
    plan = drawn(seed).solve(2)
    _, impulses = Differences(plan, 400).pairs()
    assert_is_tight(plan, np.linalg.norm(impulses, axis=2).sum(axis=1).min())


@pytest.mark.parametrize("seed", range(3))
def test_weights_and_components_against_every_pair(seed):
    weighted = drawn(seed, weights=[2.5, 1]).solve()
    by_components = drawn(seed, cost=ocp.SumOfComponents()).solve(2)
    _, impulses = Differences(weighted, 600).pairs()
    assert_is_tight(weighted, (np.linalg.norm(impulses, axis=2) @ [2.5, 1]).min())
    assert_is_tight(by_components, np.abs(impulses).sum(axis=(1, 2)).min())


@pytest.mark.parametrize("seed", range(3))
def test_no_burn_intervals_against_every_allowed_pair(seed):
    free = drawn(seed).solve(2)
    middle = max(free.burns, key=lambda burn: burn.size_m_s).time_s
    barred = [max(middle - 900, 0), middle + 900]
    plan = drawn(seed, constraints=[ocp.NoBurn(times_s=[barred])]).solve(2)
    search = Differences(plan, 700)
    pairs, impulses = search.pairs()
    is_allowed = ((search.times < barred[0]) | (search.times > barred[1]))[pairs].all(axis=1)
    assert plan.proof.lower_bound <= MODEL_ERROR * np.linalg.norm(impulses[is_allowed], axis=2).sum(axis=1).min()
    assert free.proof.lower_bound < plan.proof.lower_bound and plan.proof.gap < 0.003


@pytest.mark.parametrize("seed", range(3))
def test_no_random_plan_of_three_burns_beats_the_proof(seed):
    """Each arrives: the middle burn is drawn, and the other two make up the need."""
    weights = [1.0, 1.4, 2.0]
    plan = drawn(seed, weights=weights).solve()
    search = Differences(plan, 300)
    rng = np.random.default_rng(seed)
    times = np.sort(rng.random((100_000, 300)).argpartition(3, axis=1)[:, :3], axis=1)
    middle = rng.normal(0, 0.1 * plan.total_delta_v_m_s, (len(times), 3, 1)) * rng.random((len(times), 1, 1)) ** 2
    left = search.need[:, None] - search.effects[times[:, 1]] @ middle
    outer = np.linalg.solve(np.concatenate((search.effects[times[:, 0]], search.effects[times[:, 2]]), axis=2), left)
    sizes = np.linalg.norm([outer[:, :3, 0], middle[..., 0], outer[:, 3:, 0]], axis=2)
    cheapest = (weights @ sizes).min()
    assert plan.proof.lower_bound <= MODEL_ERROR * cheapest < 1.5 * plan.proof.lower_bound
    assert plan.proof.gap < 0.003


def test_firing_points_against_every_pair_of_them():
    free = drawn(1).solve(2)
    search = Differences(free, 9)
    _, impulses = search.pairs()
    plan = drawn(1, constraints=[ocp.FiringPoints(times_s=search.times.tolist())]).solve(2)
    assert_is_tight(plan, np.linalg.norm(impulses, axis=2).sum(axis=1).min())


@pytest.mark.parametrize(
    ("constraint", "count"),
    [
        (ocp.ThrustAxes("TN"), 3),
        (ocp.Waypoint(time_s=2500, position_m=[150, 0, 40]), 3),
        (ocp.MaxRange(radius_m=320), 3),
        (lambda trajectory: trajectory.always(lambda state: state.position_m[0] >= -60), 3),
    ],
)
def test_a_covered_constraint_raises_the_proof_to_the_plan(constraint, count):
    free = HOP.replace(target=at_rest(40, 300, 60))
    plan = free.replace(constraints=[constraint]).solve(count)
    assert plan.proof.gap < 0.01 and "without" not in plan.proof.note
    assert plan.proof.lower_bound > 1.003 * free.solve(count).cost


@pytest.mark.parametrize("row", paper.rows()[::3], ids=lambda row: f"{row.table}-{row.alpha_deg:g}")
def test_the_rows_of_the_paper_are_proved(row):
    plan = row.problem.solve(refine=False)
    assert plan.lower_bound_m_s is None
    assert plan.proof.gap < 0.01
    assert plan.proof.lower_bound <= MODEL_ERROR * row.best_known_m_s


def test_a_target_at_the_last_burn_is_proved_for_any_count():
    problem = drawn(0, at="last_burn")
    plan = problem.solve()
    assert plan.proof.gap < 0.01 and "any number of burns" in plan.proof.note
    for share in 0.4, 0.7, 1.0:
        earlier = problem.replace(at="window_end", window=ocp.Window(orbits=share * problem.window.orbits))
        assert plan.proof.lower_bound <= MODEL_ERROR * earlier.solve().cost


@pytest.mark.parametrize("fuel", ["total", "worst"])
def test_deputies_that_nothing_joins_add_up(fuel):
    alone = [drawn(0), drawn(0).replace(target=at_rest(0, 20, 0))]
    deputies = [ocp.Deputy(name, own.start, own.target) for name, own in zip("ab", alone)]
    plan = ocp.Problem(alone[0].chief, deputies=deputies, window=alone[0].window, fuel=fuel).solve(2)
    own = [problem.solve(2).proof.lower_bound for problem in alone]
    assert plan.proof.lower_bound == pytest.approx(sum(own) if fuel == "total" else max(own), rel=0.002)
    assert plan.proof.gap < 0.003


def test_a_keep_out_is_named_unless_a_proof_is_asked_for(monkeypatch):
    problem = HOP.replace(constraints=[ocp.KeepOut(radius_m=200)])
    usual = problem.solve()
    assert "without keep_out" in usual.proof.note and usual.proof.gap > 0.2
    monkeypatch.setattr("ocp.planner.request.PROOF_TIME_S", 0.0)  # The fixed work alone, so that no clock decides
    asked = problem.solve(prove=True)
    assert "without" not in asked.proof.note
    assert 0 <= asked.proof.gap < usual.proof.gap / 4


def test_work_that_runs_out_leaves_a_true_bound(monkeypatch):
    closed = drawn(3).solve(2)
    monkeypatch.setattr("ocp.planner.solve.TUNING", ocp.tuning.Tuning(proof_work=10))
    cut_short = drawn(3).solve(2)
    assert cut_short.cost == pytest.approx(closed.cost, rel=0.005)
    assert 0.99 * closed.lower_bound_m_s < cut_short.proof.lower_bound < 0.99 * closed.proof.lower_bound


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (HOP.replace(constraints=[ocp.ThrustAxes("RN")]), "no thrust along T"),
        (drawn(0, cost=ocp.SumOfSquares()), "not a sum"),
        (ocp.Problem(LEO, ocp.Formation(rho_km=0), ocp.ElementDifferences(di_deg=8)), "linear model"),
        (HOP.replace(target=lambda t: ca.norm_2(t.state().position_m) - 500), "may not be convex"),
    ],
)
def test_there_is_no_proof_where_the_model_cannot_give_one(problem, reason):
    plan = problem.solve(4)
    assert plan.proof is None and plan.to_dict()["proof"] is None
    assert reason in plan.proof_note and reason in str(plan)


def test_too_few_burns_are_shown_to_be():
    with pytest.raises(ocp.NoPlanError, match="1 burn cannot reach the target, as branch and bound shows") as caught:
        drawn(0).solve(1)
    assert "burns.count" in caught.value.conflicts


def test_a_proof_can_be_refused_and_changes_no_plan():
    proved, unproved = (drawn(2).solve(2, prove=prove) for prove in (None, False))
    assert unproved.proof is None and unproved.burns == proved.burns
    with pytest.raises(ocp.InputError, match="prove"):
        drawn(2).solve(2, prove="yes")


def test_the_bound_for_any_count_needs_no_search(heo):
    plan = heo.solve(4)
    assert plan.proof.lower_bound == plan.lower_bound_m_s
    assert all(row["step"] != "proof" for row in plan.history)


def test_each_count_of_a_comparison_has_its_own_proof():
    comparison = drawn(3).compare([2, 3, 4])
    bounds = [comparison.plans[count].proof.lower_bound for count in (2, 3, 4)]
    assert bounds[0] > 1.01 * bounds[2]
    assert [row["proved_gap"] for row in comparison.rows()] == [plan.proof.gap for plan in comparison.plans.values()]
    assert f"{comparison.plans[2].proof.gap:+.3%}" in str(comparison)
    assert all(plan.proof is None for plan in drawn(1).compare([2, 3], prove=False).plans.values())


def test_a_proof_is_saved_and_an_edit_drops_it(tmp_path):
    plan = drawn(1).solve(2)
    plan.save(tmp_path / "plan.json")
    assert ocp.load_plan(tmp_path / "plan.json").proof == plan.proof
    edited = plan.to_dict()
    edited["proof"]["lower_bound"] *= 1.0005
    with pytest.warns(ocp.OcpWarning, match="proof is dropped"):
        assert ocp.load_plan(write(tmp_path / "edited.json", json.dumps(edited))).proof is None
    sky = ocp.Environment(gravity_degree=4)
    assert plan.replay(environment=sky, epoch="2026-05-17").plan.proof is None


def test_old_files_open_with_no_proof(request):
    assert ocp.load_plan(request.config.rootpath / "tests/data/format_1/one_deputy.json").proof is None


def test_the_command(run):
    write("case.toml", HEO_TEXT)
    assert "no plan costs under" in run("solve", "case.toml", "--impulses", "2").out
    assert json.loads(run("solve", "case.toml", "--impulses", "2", "--prove", "--json").out)["proof"]["gap"] < 0.003
    assert json.loads(run("solve", "case.toml", "--no-prove", "--json").out)["proof"] is None
    assert "proved gap" in run("compare", "case.toml", "--impulses", "2-3", "--prove").out
