"""Choose the points at which IPOPT imposes each path constraint."""

from dataclasses import replace

import numpy as np

from ocp.graph.point import Nodes, Point
from ocp.graph.scan import Scan, states_at
from ocp.graph.tape import Path
from ocp.graph.worlds import ModelWorld
from ocp.solving.inspection import Inspection

_BLOCK = 8  # Node counts grow in blocks, so that graphs are reused.
_NEAR = 3000  # Tolerances within which two deputies count as close.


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
                distant = (
                    len(path.members) > 1 and found.lowest > _NEAR * tolerance and index not in self._counts
                )
                if index in nodes or distant or not len(found.minima):
                    continue
                nodes[index] = chosen = self._choose(index, path, found, tolerance)
                bias = states_at(inspection.world, path, chosen, found.events) - states_at(
                    model, path, chosen, found.events
                )
                biases |= {
                    ("path", index, slot): bias[:, 6 * slot : 6 * slot + 6]
                    for slot in range(len(path.members))
                }
        counts = tuple(len(nodes[index]) if index in nodes else 0 for index in range(len(paths)))
        return replace(point, nodes=nodes, biases=biases), counts

    def _choose(self, index: int, path: Path, found: Scan, tolerance: float) -> Nodes:
        alone = len(path.members) == 1
        order = np.argsort(found.minimum_margins)
        wanted = max(np.count_nonzero(found.minimum_margins < _NEAR * tolerance), 8 if alone else 1)
        nodes = found.minima.take(order[: min(wanted, 48)])
        if index in self._broken:
            nodes += self._broken[index]
        broken = found.minima.take(order[found.minimum_margins[order] < -tolerance][:8])
        broken = replace(broken, reach=0 * broken.reach)
        broken = broken + self._broken[index] if index in self._broken else broken
        self._broken[index] = broken.take(slice(24 if alone else 6))
        count = max(-(-(len(nodes) + (12 if alone else 2)) // _BLOCK) * _BLOCK, self._counts.get(index, 0))
        self._counts[index] = count
        spread = np.arange(1, len(found.samples), 3)
        spread = spread[np.argsort(found.sample_margins[spread])]
        return nodes + found.samples.take(np.resize(spread, count - len(nodes)))
