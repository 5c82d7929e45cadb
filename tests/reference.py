"""Plain NumPy and SciPy physics that shares nothing with the package, to test it against."""

from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

MU, RADIUS, J2 = 3.986004418e14, 6378137.0, 1.08262668e-3
EARTH = np.array([MU, RADIUS, J2])
DATA = Path(__file__).parent / "data"
CRITICAL = np.arccos(np.sqrt(0.2))


def body_for(classical, j2=J2):
    return np.array([MU, RADIUS, j2, 1.0 if classical[2] <= np.pi / 2 else -1.0])


def random_orbits(seed, count, singular=True):
    """Classical elements, with circular, equatorial, polar, critical, retrograde and wrapping ones."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        e = rng.choice([0.0 if singular else 0.02, rng.uniform(0.01, 0.9)], p=[0.3, 0.7])
        special = [np.pi / 2, CRITICAL, np.pi - CRITICAL, *([0.0, np.pi] if singular else [])]
        i = rng.choice(special) if rng.random() < 0.5 else rng.uniform(0.1, 3.0)
        wraps = [-1e-9, 0.0, np.pi - 1e-9, np.pi + 1e-9, 2 * np.pi - 1e-9]
        angles = [rng.choice(wraps) if rng.random() < 0.3 else rng.uniform(-7, 7) for _ in range(3)]
        yield np.array([rng.uniform(7e6, 9e6) / (1 - e), e, i, *angles])


def cartesian(classical):
    a, e, i, raan, argp, mean = classical
    eccentric = brentq(lambda x: x - e * np.sin(x) - mean, mean - 1, mean + 1, xtol=1e-15, rtol=1e-15)
    cos, sin, eta = np.cos(eccentric), np.sin(eccentric), np.sqrt(1 - e * e)
    velocity = np.sqrt(MU / a) / (1 - e * cos) * np.array([-sin, eta * cos, 0])
    turn = Rotation.from_euler("ZXZ", [raan, i, argp])
    return turn.apply([a * np.array([cos - e, eta * sin, 0]), velocity]).ravel()


def classical_of(state):
    position, velocity = state[:3], state[3:]
    momentum = np.cross(position, velocity)
    normal, node = momentum / np.linalg.norm(momentum), np.cross([0, 0, 1], momentum)
    laplace = np.cross(velocity, momentum) / MU - position / np.linalg.norm(position)
    a = 1 / (2 / np.linalg.norm(position) - velocity @ velocity / MU)
    e_sin = position @ velocity / np.sqrt(MU * a)
    mean = np.arctan2(e_sin, 1 - np.linalg.norm(position) / a) - e_sin
    argp = np.arctan2(np.cross(node, laplace) @ normal, node @ laplace)
    return np.array([a, np.linalg.norm(laplace), np.arccos(normal[2]), np.arctan2(node[1], node[0]), argp, mean])


def signed(angle):
    return np.angle(np.exp(1j * np.asarray(angle)))


def axes(state):
    radial = state[:3] / np.linalg.norm(state[:3])
    normal = np.cross(state[:3], state[3:])
    normal /= np.linalg.norm(normal)
    return np.array([radial, np.cross(normal, radial), normal])


def relative(chief, deputy):
    spin = np.cross(chief[:3], chief[3:]) / (chief[:3] @ chief[:3])
    offset = deputy - chief
    return np.r_[axes(chief) @ offset[:3], axes(chief) @ (offset[3:] - np.cross(spin, offset[:3]))]


def integrate(state, start, end, j2=J2, extra=None):
    """SciPy's DOP853, as a function of time."""

    def rates(time, y):
        x, v, z = y[:3].tolist()
        r2 = x * x + v * v + z * z
        central, k = -MU / r2**1.5, 1.5 * j2 * RADIUS**2 / r2
        flat = central * (1 + k * (1 - 5 * z * z / r2))
        change = np.array([y[3], y[4], y[5], flat * x, flat * v, (flat + 2 * central * k) * z])
        if extra is not None:
            change[3:] += extra(time, y)
        return change

    if end == start:
        return lambda time: np.multiply.outer(state, np.ones_like(time))
    return solve_ivp(rates, (start, end), state, "DOP853", rtol=3e-14, atol=1e-10, dense_output=True).sol


def state_of(entry):
    return np.r_[entry["position_m"], entry["velocity_m_s"]]


def fly_saved(deputy, end, j2=J2, extra=None, burns=None):
    """A satellite of a saved plan, flown by SciPy, as a function from times to rows of ECI states."""
    state, now, starts, coasts = state_of(deputy), 0.0, [], []
    for burn in [*deputy.get("burns", [])[:burns], {"time_s": end, "delta_v_rtn_m_s": np.zeros(3)}]:
        starts.append(now)
        coasts.append(integrate(state, now, burn["time_s"], j2, extra))
        state, now = coasts[-1](burn["time_s"]).copy(), burn["time_s"]
        state[3:] += axes(state).T @ burn["delta_v_rtn_m_s"]

    def at(times):
        times = np.atleast_1d(times)
        which = np.searchsorted(starts, times, side="right") - 1
        states = np.empty((len(times), 6))
        for index in np.unique(which):
            states[which == index] = coasts[index](times[which == index]).T
        return states

    return at


def arrival(saved, j2=J2, deputy=0):
    """The chief's and a deputy's ECI states at the end of a saved plan."""
    end = saved["final_time_s"]
    return [fly_saved(entry, end, j2)(end)[0] for entry in (saved["chief"], saved["deputies"][deputy])]
