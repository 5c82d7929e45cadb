import itertools

import casadi as ca
import numpy as np
import pytest

import ocp
from ocp.planner.fleet import best_assignment
from tests.scenarios import LEO, assert_arrives, at_rest, dense_positions


def fleet(starts, targets, **options):
    deputies = [ocp.Deputy(f"d{k}", *pair) for k, pair in enumerate(zip(starts, targets))]
    return ocp.Problem(LEO, deputies=deputies, **options)


def least_distance(plan):
    return np.linalg.norm(dense_positions(plan, 0) - dense_positions(plan, 1), axis=1).min()


SWAP = fleet([at_rest(0, -300, 0), at_rest(0, 100, 0)], [at_rest(0, 300, 0), at_rest(0, -100, 0)])


def test_independent_deputies_are_solved_as_if_alone():
    plan = SWAP.solve()
    alone = [ocp.Problem(LEO, each.start, each.target).solve() for each in SWAP.deputies]
    assert [deputy.burns for deputy in plan.deputies] == [each.burns for each in alone]
    assert plan.lower_bound_m_s == pytest.approx(sum(each.lower_bound_m_s for each in alone))


def test_separation_binds_and_worst_fuel_shares_the_detour():
    apart = SWAP.replace(constraints=[ocp.MinSeparation(distance_m=230)])
    total, worst = apart.solve(), apart.replace(fuel="worst").solve()
    assert least_distance(SWAP.solve()) < 200
    for plan in (total, worst):
        assert least_distance(plan) == pytest.approx(230, rel=1e-3)
        assert_arrives(plan, 0)
        assert_arrives(plan, 1)
    assert worst.cost == pytest.approx(max(deputy.total_delta_v_m_s for deputy in worst.deputies))
    assert worst.cost < 0.99 * max(deputy.total_delta_v_m_s for deputy in total.deputies)
    assert total.total_delta_v_m_s <= worst.total_delta_v_m_s * 1.001


def test_a_function_can_join_deputies():
    def meet(trajectory):
        if trajectory.name != "d0":
            return []
        here, there = (each.state(time_s=3000).position_m for each in (trajectory, trajectory.others[0]))
        return ca.norm_2(here - there) <= 50

    assert SWAP.solve().evaluate(meet, "d0") < -50
    plan = SWAP.replace(constraints=[meet]).solve()
    replay = plan.replay()
    assert np.linalg.norm(
        (replay.relative_states(3000, "d0") - replay.relative_states(3000, "d1"))[:3]
    ) == pytest.approx(50, abs=0.05)
    assert plan.status == "solved"


@pytest.mark.parametrize(("fuel", "combine"), [("total", sum), ("worst", max)])
def test_assignment_is_the_best_of_all_permutations(fuel, combine):
    rng = np.random.default_rng(4)
    starts, targets = (
        [ocp.RelativeElements(roe_m=[0, *rng.uniform(-500, 500, 5)]) for _ in range(4)] for _ in range(2)
    )
    costs = [[ocp.Problem(LEO, start, target).solve(2, refine=False).cost for target in targets] for start in starts]
    best = min(combine(costs[k][slot] for k, slot in enumerate(order)) for order in itertools.permutations(range(4)))
    plan = fleet(starts, targets, assign=True, fuel=fuel).solve(2, refine=False)
    assert plan.cost == pytest.approx(best) and best < combine(np.diag(costs))
    assert sorted(deputy.slot for deputy in plan.deputies) == ["d0", "d1", "d2", "d3"]
    assert plan.lower_bound_m_s <= plan.total_delta_v_m_s


def test_least_worst_differs_from_least_total():
    costs = np.array([[1.0, 4.0], [4.0, 6.0]])
    assert (best_assignment(costs, worst=False), best_assignment(costs, worst=True)) == ([0, 1], [1, 0])


def test_the_deputy_without_a_plan_is_named():
    stuck = ocp.Deputy("stuck", at_rest(0, 0, 0), at_rest(0, 100, 0), [ocp.ThrustAxes("N")])
    with pytest.raises(ocp.NoPlanError, match="for stuck.*axes"):
        SWAP.replace(deputies=[SWAP.deputies[0], stuck]).solve()
