"""The shapes of a problem's constraints, as wires in the chief's RTN."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from models.formula import Array
from ocp.plots.style import GREEN, PURPLE, RED
from ocp.statement.keys import si
from ocp.statement.path_constraints import MaxRange, Obstacle
from ocp.statement.zones import Box, Corridor, Zone

_TURN = np.linspace(0, 2 * np.pi, 73)
_CIRCLE = np.c_[np.cos(_TURN), np.sin(_TURN), 0 * _TURN]


@dataclass(frozen=True)
class Shape:
    """A convex solid. Its outline in a plane is the hull of its `wires` and of any further `surface` points."""

    label: str
    colour: str
    wires: list[Array]
    surface: Array | None = None


def _ellipsoid(semi_axes: Array) -> list[Array]:
    return [np.roll(_CIRCLE, shift, axis=1) * semi_axes for shift in range(3)]


def _box(centre: Array, half_size: Array) -> list[Array]:
    pairs = itertools.combinations(itertools.product((-1, 1), repeat=3), 2)
    return [centre + half_size * np.array(pair) for pair in pairs if np.not_equal(*pair).sum() == 1]


def _cone(axis: Array, half_angle: float, reach: float) -> tuple[list[Array], Array]:
    """The rim and some lines to it, and the cap that closes it."""
    axis = axis / np.linalg.norm(axis)
    around = _CIRCLE[:, :2] @ np.linalg.svd(axis[None])[2][1:]
    rings = [reach * (np.cos(angle) * axis + np.sin(angle) * around) for angle in np.linspace(0, half_angle, 20)]
    return [rings[-1], *(np.array([0 * end, end]) for end in rings[-1][:-1:9])], np.concatenate(rings)


def _span(zone: Zone) -> str:
    return "".join(f" {stem} {si(zone)[stem]:.0f} s" for stem in ("from", "until") if stem in si(zone))


def shapes_of(constraints: Sequence[object], times: Array, ranges: Array) -> Iterator[Shape]:
    """A corridor has no end, so it is drawn as far as the deputies go while it holds."""
    for each in dict.fromkeys(each for each in constraints if isinstance(each, Obstacle | MaxRange | Zone)):
        values = si(each)
        if isinstance(each, Box):
            wires = _box(np.array(values.get("centre", (0, 0, 0))), np.array(values["half_size"]))
            yield Shape(f"box{_span(each)}", GREEN, wires)
        elif isinstance(each, Corridor):
            held = ranges[(times >= values.get("from", 0)) & (times <= values.get("until", np.inf))]
            reach = 1.1 * (held.max(initial=0) or ranges.max() or 1)
            yield Shape(f"corridor{_span(each)}", GREEN, *_cone(np.array(values["axis"]), values["half_angle"], reach))
        elif isinstance(each, Obstacle):
            label, colour = ("keep-out", RED) if each.NAME == "keep_out" else ("passive safety", PURPLE)
            yield Shape(label, colour, _ellipsoid(np.array(values.get("semi_axes") or values["radius"])))
        elif values["radius"] < 2 * ranges.max():  # A far one would shrink the flight to a dot.
            yield Shape("greatest range", GREEN, _ellipsoid(np.array(values["radius"])))
