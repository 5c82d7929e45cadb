"""Path constraints as half-spaces on the burns."""

import numpy as np

from models.formula import Array, finite
from ocp.graph.point import Nodes
from ocp.graph.scan import states_at
from ocp.graph.tape import Path
from ocp.seeding.linear import Linear, Rows
from ocp.seeding.linear_world import LinearWorld


def path_rows(
    linear: Linear,
    world: LinearWorld,
    path: Path,
    closure: Array,
    nodes: Nodes,
    events: Array,
    push: Array | None = None,
) -> Rows:
    """Tangent planes of a path's margin at nodes.

    `push` moves the point of tangency of each node, which chooses the side on which to pass an obstacle.
    """
    anomalies, states = nodes.anomalies(events), states_at(world, path, nodes, events)
    touching = states.copy()
    if push is not None:
        touching[:, :3] += push
    gradient = finite(path.margins(touching, anomalies, closure, slope=True))
    margin = path.margins(touching, anomalies, closure) + np.einsum("nj,nj->n", gradient, states - touching)
    need, slopes, cuts = -finite(margin), [], []
    for slot, member in enumerate(path.members):
        fired = nodes.fired[:, slot].astype(int)
        arcs = world.arcs[member][fired]
        by_arc = world.slopes(member, fired, anomalies)
        slopes.append(np.einsum("nj,njk->nk", gradient[:, 6 * slot : 6 * slot + 6], by_arc))
        need += np.einsum("nk,nk->n", slopes[-1], arcs - linear.task.members[member].arc)
        last_burn = np.append(-np.inf, world.schedules[member].anomalies)[fired]
        cuts.append(last_burn if path.after_failure else anomalies)
    return normalised(linear, Rows(need, np.stack(slopes, axis=1), np.stack(cuts, axis=1), path.members, False))


def normalised(linear: Linear, rows: Rows) -> Rows:
    """Inequalities scaled so that a unit impulse changes each by up to one. Those that no burn changes are dropped."""
    strength = np.zeros(len(rows))
    for member in set(rows.members):
        grid = linear.grids[member]
        grid = grid.take(grid.thinned(4))
        effect = np.linalg.norm(rows.effect(member, grid.anomalies, grid.influence), axis=2)
        strength = np.maximum(strength, effect.max(axis=0, initial=0))
    live = np.flatnonzero(strength > 1e-4 * strength.max(initial=0))
    rows, strength = rows.take(live), strength[live]
    return Rows(rows.need / strength, rows.slopes / strength[:, None, None], rows.cuts, rows.members, False)
