"""The program's chain rule, against CasADi's own derivatives of the whole graph."""

import casadi as ca
import numpy as np
import pytest

import ocp
from ocp.flights.burns import Burns
from ocp.program.graph import Graph
from ocp.program.program import Program
from ocp.statement.problem import task_of


def moving_state(trajectory):
    return trajectory.state(time_s=trajectory.burns[0].time_s + 500).position_m[0] <= 0


@pytest.mark.parametrize(
    ("changes", "tolerance"),
    [
        ({}, 1e-8),
        ({"at": "last_burn"}, 1e-8),
        ({"at": "last_burn", "target": ocp.Orbit(a_km=42096, e=0.8183, i_deg=50.01, mean_anomaly_deg=11.8)}, 1e-8),
        ({"target": ocp.Formation(rho_km=20, alpha_deg="free"), "cost": ocp.SumOfSquares()}, 1e-8),
        ({"constraints": [ocp.MaxBurn(size_m_s=1), ocp.MinGap(gap_s=100)]}, 1e-8),
        ({"constraints": [moving_state]}, 1e-2),  # A state's slopes leave out the periodic terms.
    ],
)
def test_slopes_and_curvature(heo, changes, tolerance):
    task, rng = task_of(heo.replace(**changes)), np.random.default_rng(3)
    burns = Burns.of(0, task.reference.first + np.array([0.5, 2, 4]), rng.normal(size=(3, 3)), task.reference.last)
    burns = burns.ended_for(task)
    program = Program(task, burns)
    x, point = ca.MX.sym("x", len(program.scales)), program.at(0 * program.scales)
    origin = np.append(np.column_stack((burns.anomalies, burns.impulses)), program.start.unknowns.values)
    graph, rows = Graph(program.start, origin + program.scales * x), len(program.start.rows)
    multipliers = np.append(rng.normal(size=rows), [0, 0])
    hessian = ca.hessian(graph.costs - ca.dot(multipliers[:rows], graph.rows), x)[0]
    wanted = ca.Function("f", [x], [graph.rows, ca.jacobian(graph.costs, x), ca.jacobian(graph.rows, x), hessian])(0)
    found = (
        point.rows[:rows, None],
        point.cost_slopes,
        point.row_slopes[:rows],
        point.curvature(np.ones(1), multipliers),
    )
    for ours, theirs in zip(found, wanted):
        assert np.abs(ours - theirs.full()).max() < tolerance * np.abs(theirs.full()).max()
