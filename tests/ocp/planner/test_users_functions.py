"""A user's function means what its author meant, or is refused with the spelling to use."""

import datetime
import math

import astropy.units as u
import casadi
import numpy as np
import pytest

import ocp
from tests.scenarios import at_rest, dense_positions

HOP = ocp.Problem(ocp.Orbit(a_km=6778, e=0.001, i_deg=51.6), at_rest(0, -300, 0), at_rest(0, 300, 0))


def always(condition):
    return HOP.replace(
        constraints=[lambda path: path.always(lambda state: condition(state.position_m[0], state.time_s))]
    )


@pytest.mark.parametrize(
    "condition",
    [lambda r, t: r >= -110, lambda r, t: casadi.if_else(t > 100, r + 110, 1), lambda r, t: [r >= -110, r <= 110]],
)
def test_a_comparison_or_a_margin_is_imposed(condition):
    plan = always(condition).solve()
    assert plan.cost == pytest.approx(0.08869, rel=5e-3)
    assert dense_positions(plan)[:, 0].min() > -110.01


@pytest.mark.parametrize(
    ("condition", "advice"),
    [
        (lambda r, t: casadi.if_else(t > 100, r >= -110, 1), "write a margin"),
        (lambda r, t: (r >= -110) * (r <= 110), "write a margin"),
        (lambda r, t: (r >= -110) + (r <= 110) - 2, "write a margin"),
        (lambda r, t: casadi.fmin(r >= -110, r + 500), "write a margin"),
        (lambda r, t: casadi.logic_and(r >= -110, r <= 110), "return a list"),
        (lambda r, t: (r >= -110) & (r <= 110), "return a list"),
        (lambda r, t: ~(r < -110), "return a list"),
        (lambda r, t: np.all([r >= -110]), "use a list"),
        (lambda r, t: -110 <= r <= 110, "return a list"),
        (lambda r, t: min(r + 110, 110 - r), "casadi.fmin"),
        (lambda r, t: r + 110 if t > 100 else 1, "casadi.if_else"),
        (lambda r, t: 110 - math.sqrt(r**2), "math"),
        (lambda r, t: r >= -0.11 * u.km, "unit"),
        (lambda r, t: None, "must return"),
        (lambda r, t: 1j, "must return"),
    ],
)
def test_other_spellings_are_refused_with_advice(condition, advice):
    with pytest.raises(ocp.InputError, match=advice):
        always(condition).solve()


@pytest.mark.parametrize(
    ("push", "advice"),
    [
        (lambda t: [1e-6 * max(0, math.cos(1e-3 * t)), 0, 0], "math"),
        (lambda t: [1e-6 * float(t), 0, 0], "math"),
        (lambda t: [1e-6 if t > 10 else 0, 0, 0], "casadi.if_else"),
        (lambda t: [1e-6, 0, 0] * u.m / u.s**2, "unit"),
        (lambda t: [1e-6 * u.m / u.s**2, 0, 0], "unit"),
    ],
)
def test_a_force_cannot_vanish_or_kill_python(push, advice):
    with pytest.raises(ocp.InputError, match=advice):
        HOP.replace(forces=[lambda satellite: push(satellite.time_s)]).solve()


@pytest.mark.parametrize("hour", [1 * u.h, np.timedelta64(60, "m"), datetime.timedelta(hours=1), [1 * u.h]])
def test_a_time_with_a_unit_is_not_read_as_seconds(heo_plan, hour):
    replay = heo_plan.replay()
    for states in (replay.relative_states, replay.eci_states, replay.chief_states):
        with pytest.raises(ocp.InputError, match="unit"):
            states(hour)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ocp.RelativeState(position_m=[0, 1, 0] * u.km, velocity_m_s=[0, 0, 0]),
        lambda: ocp.Window(duration_s=1 * u.h),
        lambda: ocp.Window(duration_s=np.timedelta64(60, "m")),
        lambda: HOP.solve(2, guess=[0, 6] * u.rad),
        lambda: HOP.solve(time_limit_s=1 * u.min),
    ],
)
def test_no_argument_loses_its_unit(call):
    with pytest.raises(ocp.InputError, match="unit"):
        call()
