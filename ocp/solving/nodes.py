"""Choose the points at which IPOPT imposes each path constraint."""

from dataclasses import replace

import numpy as np

from models.formula import Array
from ocp.graph.point import Nodes, Point
from ocp.graph.scan import Scan, states_at
from ocp.graph.tape import Path
from ocp.graph.worlds import ModelWorld
from ocp.solving.inspection import Inspection

_STEP_RAD = 1e-4
_BLOCK = 4  # Node counts grow in blocks, so that graphs are reused.
_NEAR = 3000  # Tolerances within which two deputies count as close.


def _rates(model: ModelWorld, path: Path, nodes: Nodes, events: Array) -> Array:
    """For each node, the members' relative accelerations and the rate of the anomaly."""
    later = replace(nodes, offset=nodes.offset + _STEP_RAD)
    time = model.task.reference.time
    durations = time(later.anomalies(events)) - time(nodes.anomalies(events))
    changes = states_at(model, path, later, events) - states_at(model, path, nodes, events)
    speeds = changes.reshape(len(nodes), -1, 6)[..., 3:].reshape(len(nodes), -1)
    return np.c_[speeds, np.full(len(nodes), _STEP_RAD)] / durations[:, None]


class NodeChooser:
    """Remembers where a path has been broken: those points stay, as cutting planes."""

    def __init__(self) -> None:
        self._broken: dict[int, Nodes] = {}
        self._counts: dict[int, int] = {}

    def place(self, inspection: Inspection) -> tuple[Point, tuple[int, ...]]:
        """The inspected point with nodes and their biases, and the number of nodes on each path."""
        point, paths = inspection.point, inspection.trace.tape.paths
        if not paths:
            return point, ()
        model = ModelWorld(point.task, point.schedules, periodic=False)
        nodes, biases = {}, dict(point.biases)
        for requirement in inspection.trace.requirements:
            tolerance = inspection.tolerances[requirement.member, requirement.slot]
            for index in requirement.paths:
                path, found = paths[index], inspection.scans[index]
                distant = len(path.members) > 1 and found.lowest > _NEAR * tolerance and index not in self._counts
                if index in nodes or distant or not len(found.minima):
                    continue
                nodes[index] = chosen = self._choose(index, path, found, tolerance)
                bias = states_at(inspection.world, path, chosen, found.events) - states_at(
                    model, path, chosen, found.events
                )
                biases |= {("path", index, slot): bias[:, 6 * slot : 6 * slot + 6] for slot in range(len(path.members))}
                biases["path", index] = _rates(model, path, chosen, found.events)
        counts = tuple(len(nodes[index]) if index in nodes else 0 for index in range(len(paths)))
        return replace(point, nodes=nodes, biases=biases), counts

    def _choose(self, index: int, path: Path, found: Scan, tolerance: float) -> Nodes:
        alone = len(path.members) == 1
        order = np.argsort(found.minimum_margins)
        wanted = max(np.count_nonzero(found.minimum_margins < _NEAR * tolerance), 6 if alone else 1)
        touching = alone and (found.lowest < 0.1 * _NEAR * tolerance or len(self._broken.get(index, ())) > 0)
        nodes = found.minima.take(order[: min(wanted, 48)])
        if index in self._broken:
            nodes += self._broken[index]
        broken = found.minima.take(order[found.minimum_margins[order] < -tolerance][:8])
        broken = replace(broken, reach=0 * broken.reach)
        broken = broken + self._broken[index] if index in self._broken else broken
        self._broken[index] = broken.take(slice(12 if alone else 4))
        count = max(-(-(len(nodes) + (16 if touching else 1)) // _BLOCK) * _BLOCK, self._counts.get(index, 0))
        self._counts[index] = count
        spread = np.argsort(found.sample_margins)
        spread = spread[spread % 2 == 0]
        samples = found.samples.take(np.resize(spread, count - len(nodes)))
        # Beside a minimum, that node's own reach is the more exact.
        beside = np.isin(np.resize(spread, len(samples)), found.basins[order[:wanted], None] + np.arange(-1, 2))
        return nodes + replace(samples, reach=samples.reach * ~beside[:, None])
