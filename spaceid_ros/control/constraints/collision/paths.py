"""The clearance along a path that is known beforehand."""

from typing import NamedTuple

import numpy as np

from spaceid_ros.control.constraints.collision.geometry import Geometry
from spaceid_ros.control.constraints.collision.proximity import Proximity
from spaceid_ros.control.floating import FloatingModel
from spaceid_ros.control.plan import Plan
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array

_STRIDE = 0.02  # rad or m of joint travel between two checks: at a lever of 2 m, less than the default clearance
_PROBES_PER_SPAN = 100  # instants between two knots, from which those checks are chosen


class Tightest(NamedTuple):
    """Where a path comes nearest to breaking its clearance. Distances are in m, and the time in s."""

    distance: float
    required: float
    time: float
    links: tuple[str, str]

    @property
    def is_clear(self) -> bool:
        """Whether the clearance is kept even here."""
        return self.distance >= self.required

    def __str__(self) -> str:
        first, second = self.links
        gap = f"come within {1e3 * self.distance:.0f} mm" if self.distance > 0 else "collide"
        return f"'{first}' and '{second}' {gap}, where {1e3 * self.required:.0f} mm must stay clear"


class PathCheck:
    """Checks plans against the robot's own shapes, and the target's if it is `held`."""

    def __init__(self, robot: Robot, geometry: Geometry, held: bool) -> None:
        self._robot = robot
        self._geometry = geometry
        self._held = held
        self._model = FloatingModel(robot, robot.base_link)
        self._proximity = Proximity(geometry)

    def tightest(self, plan: Plan, others: Array | None = None) -> Tightest:
        """Return the tightest place of a plan. The joints that it does not name stand at `others`, or at zero."""
        geometry = self._geometry
        found = Tightest(np.inf, 0.0, 0.0, ("", ""))
        if not len(geometry.pairs):
            return found
        positions = np.zeros(len(self._robot.joints)) if others is None else others.copy()
        columns = [self._robot.joint_index[name] for name in plan.joints]
        times = _check_times(plan)
        for time, planned in zip(times.tolist(), plan.positions(times), strict=True):
            positions[columns] = planned
            self._model.place(positions)
            gaps = self._proximity.measure(self._model, self._held, margin=geometry.clearance)
            if len(gaps.pairs) and gaps.room.min() < found.distance - found.required:
                row = gaps.room.argmin()
                first, second = geometry.pairs[gaps.pairs[row]]
                links = geometry.shapes[first].link, geometry.shapes[second].link
                found = Tightest(float(gaps.distances[row]), float(gaps.required[row]), time, links)
        return found


def _check_times(plan: Plan) -> Array:
    """Return times between which no joint moves by much more than the stride. A repeated posture is checked once."""
    times = np.linspace(plan.knots[:-1], plan.knots[1:], _PROBES_PER_SPAN, axis=1).ravel()
    cells = np.floor(plan.positions(times) / _STRIDE)
    return times[np.sort(np.unique(cells, axis=0, return_index=True)[1])]
