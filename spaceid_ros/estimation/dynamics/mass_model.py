"""The interface of a mass model."""

from collections.abc import Container, Iterator
from typing import TYPE_CHECKING

from spaceid_ros.estimation.dynamics.component import Component, Linear
from spaceid_ros.estimation.dynamics.partials import Partials
from spaceid_ros.estimation.dynamics.variables import Values
from spaceid_ros.model.body_partials import BodyPartials
from spaceid_ros.model.robot import Link
from spaceid_ros.model.spatial import Array

if TYPE_CHECKING:
    from spaceid_ros.estimation.dynamics.shooting import Configuration, Trajectory


class MassModel(Component):
    """A way in which the robot differs from its URDF."""

    def build(self, links: dict[str, Link], values: Values) -> None:
        """Replace the links that these values of the constants change."""

    def added_terms(self, configuration: "Configuration") -> Array | float:
        """Return what it adds to the rigid robot's momentum terms: (nodes, 16)."""
        return 0.0

    def swaying_terms(self, trajectory: "Trajectory") -> Array | None:
        """Return what it adds to the terms as it follows this motion of the rigid robot, in proportion to its mass."""
        return None

    def body_partials(
        self, configuration: "Configuration", at: BodyPartials, wanted: Container[str]
    ) -> Iterator[tuple[str, Array]]:
        """Yield the whole robot's derivative by its variables, as `at` gives them. It may skip those not `wanted`."""
        yield from ()

    def displacements(self, trajectory: "Trajectory", link: str, nodes: Array) -> Partials:
        """Return how its variables move a link against the base, as twists; see `kinematics.displacement`."""
        return Partials()

    def inertials(self, link: str, values: Values) -> Linear | None:
        """Return its part of a link's π, given the values of the constants and of the states."""
        return None
