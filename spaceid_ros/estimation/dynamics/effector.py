"""The interface of an effector."""

from typing import TYPE_CHECKING, NamedTuple

from spaceid_ros.estimation.dynamics.component import Component
from spaceid_ros.estimation.dynamics.partials import Partials, Quantity
from spaceid_ros.model.spatial import Array

if TYPE_CHECKING:
    from spaceid_ros.estimation.dynamics.shooting import Midpoints, Trajectory


class Load(NamedTuple):
    """The torque about the robot's centre of mass, in N m, and that centre's acceleration, in world axes."""

    torque: Array
    acceleration: Array


class LoadPartials(NamedTuple):
    """The derivatives of a load."""

    torque: Partials
    acceleration: Partials


class Effector(Component):
    """A load from outside. It is taken in the middle of each step from one node to the next."""

    anchor = 0.0  # kg at the base's origin that hold it in place; they move with the robot, and are not reported

    def load(self, at: "Midpoints") -> Load | None:
        """Return the load, or None where there is none."""
        raise NotImplementedError

    def passing_errors(self, trajectory: "Trajectory") -> dict[Quantity, Array]:
        """Return, at each node, the sigma of errors in the motion that its model leaves for a moment."""
        return {}

    def load_partials(self, at: "Midpoints") -> LoadPartials:
        """Return the load's derivatives."""
        raise NotImplementedError
