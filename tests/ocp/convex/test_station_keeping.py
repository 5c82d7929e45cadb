import clarabel
import numpy as np
import pytest

import ocp
from ocp.convex.clarabel_program import ConeError
from ocp.convex.station_keeping import station_keeping
from ocp.flights.truth import TruthFlight
from ocp.planner.model import Model
from ocp.statement.problem import task_of
from ocp.tuning import TUNING
from problems import month_in_a_box
from tests import reference
from tests.scenarios import at_rest

AXIS_M = 6748e3
DAYS = 4
STATION = at_rest(0, -300, 0)
AIR = {"density_kg_m3": 3e-12, "altitude_m": AXIS_M - reference.RADIUS, "scale_height_km": 1e6}


def model_with(*constraints):
    """The chief gains a whole turn on one with no drag, and a deputy that coasted would gain 1,400 km on it."""
    problem = ocp.Problem(
        ocp.Orbit(a_m=AXIS_M, e=0.0008, i_deg=90),
        STATION,
        STATION,
        window=ocp.Window(duration_days=DAYS),
        constraints=[ocp.Box(centre_m=STATION.position_m, half_size_m=[500, 5000, 500]), *constraints],
        forces=[ocp.Drag(chief_m2_kg=1.8, deputy_m2_kg=1.89, **AIR)],
    )
    return Model.for_task(task_of(problem), TUNING)


def test_the_burns_make_up_for_the_drag_and_the_model_follows_their_flight():
    task = model_with().task
    burns = station_keeping(task)
    assert burns.greatest_total == pytest.approx(3e-12 * 0.09 * reference.MU / AXIS_M / 2 * DAYS * 86400, rel=0.05)

    flight = TruthFlight(task, burns)
    anomalies = np.linspace(task.reference.first, task.reference.last, 1000)
    where = "state", np.zeros(len(anomalies), dtype=int), anomalies, anomalies
    flown_m = flight.read(*where)[:, :3]
    assert np.abs(flown_m - STATION.position_m).max() < 5000
    assert np.abs(flight.model.read(*where)[:, :3] - flown_m).max() < 100


def test_the_burns_keep_the_rules():
    task = model_with(ocp.NoBurn(times_h=[[20, 50]])).task
    hours = task.reference.time(station_keeping(task).anomalies) / 3600
    assert len(hours) > 5 and not ((hours > 20.001) & (hours < 49.999)).any()
    assert not len(station_keeping(model_with(ocp.ThrustAxes(["R", "N"])).task))


def test_a_step_from_a_start_that_needs_few_planes_is_still_banded(monkeypatch):
    """A dense program of a month takes minutes and gigabytes."""
    relaxation = Model.for_task(task_of(month_in_a_box.problem), TUNING).relaxation
    assert relaxation.on_tables.is_in_reach
    entries_per_variable = []

    def record_and_give_up(quadratic, prices, matrix, *_):
        entries_per_variable.append(matrix.nnz / len(prices))
        raise ConeError

    monkeypatch.setattr(clarabel, "DefaultSolver", record_and_give_up)
    assert relaxation.convex_optimum is relaxation.on_tables
    assert max(entries_per_variable) < 30
