"""Problems and checks that several test files share."""

import sys
from pathlib import Path

import numpy as np

import ocp
from ocp.files.examples import example_text
from tests import reference

ROOT = Path(__file__).parent.parent
OCP = [sys.executable, "-m", "ocp"]
HEO_TEXT = example_text("heo_grow_and_turn")
LEO = ocp.Orbit(a_km=6978, e=0.001, i_deg=51.6)
HOSTILE = '=cmd|"a,b" [red]$x^$ \\frac\n../../up\x1b[31m é'


def at_rest(*position):
    return ocp.RelativeState(position_m=position, velocity_m_s=[0, 0, 0])


HOP = ocp.Problem(LEO, at_rest(0, -300, 0), at_rest(0, 300, 0))


def state_of(orbit):
    return np.array(orbit.position_m + orbit.velocity_m_s)


def write(path, text):
    path = Path(path)
    path.write_text(text, encoding="utf-8")
    return path


def dense_positions(plan, deputy=0, points=6000, begin=0.0, end=None, burns=None):
    """RTN positions from SciPy, evenly in time and, more closely at perigee, on the integrator's own steps."""
    saved, j2 = plan.to_dict(), plan.problem.earth.j2
    end = saved["final_time_s"] if end is None else end
    chief = reference.integrate(reference.state_of(saved["chief"]), 0, end, j2)
    steps = np.interp(np.linspace(0, len(chief.ts) - 1, points), np.arange(len(chief.ts)), chief.ts)
    corners = [burn["time_s"] for each in saved["deputies"] for burn in each["burns"]]
    times = np.union1d(np.linspace(begin, end, points), [time for time in (*steps, *corners) if begin <= time <= end])
    chiefs = chief(times).T
    offsets = reference.fly_saved(saved["deputies"][deputy], end, j2, burns=burns)(times)[:, :3] - chiefs[:, :3]
    radial = chiefs[:, :3] / np.linalg.norm(chiefs[:, :3], axis=1, keepdims=True)
    normal = np.cross(chiefs[:, :3], chiefs[:, 3:])
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    return np.einsum("anj,nj->na", [radial, np.cross(normal, radial), normal], offsets)


def dense_ranges(plan, **options):
    return np.linalg.norm(dense_positions(plan, **options), axis=1)


def assert_arrives(plan, deputy=0):
    """The saved burns, flown by SciPy, come within 1 cm and 0.01 mm/s of the target."""
    assert plan.status == "solved"
    chief, own = reference.arrival(plan.to_dict(), plan.problem.earth.j2, deputy)
    target = plan.deputies[deputy].target
    if isinstance(target, ocp.RelativeState):
        wanted = np.r_[target.position_m, target.velocity_m_s]
    else:  # A mean target needs the mean-element map, so take its state from the package.
        assert plan.deputies[deputy].miss.position_m < 5e-3
        wanted = plan.replay().relative_states(plan.final_time_s, plan.deputies[deputy].name)
    error = reference.relative(chief, own) - wanted
    assert np.linalg.norm(error[:3]) < 0.01
    assert np.linalg.norm(error[3:]) < 1e-5


STATION = ocp.Orbit(position_m=[6774611, 0, 0], velocity_m_s=[0, 4765.7383, 6012.8653])


def approach(*constraints):
    """From 250 m behind a station to 10 m, in 40 minutes."""
    window = ocp.Window(duration_s=2400)
    return ocp.Problem(STATION, at_rest(10, -250, 15), at_rest(0, -10, 0), window=window, constraints=constraints)
