"""Where the moving joints really sit, and their zeros."""

from collections.abc import Container, Iterator
from dataclasses import replace

import numpy as np

from spaceid_ros.estimation.components.offset import Offset
from spaceid_ros.estimation.dynamics.component import Setup
from spaceid_ros.estimation.dynamics.mass_model import MassModel
from spaceid_ros.estimation.dynamics.partials import Partials
from spaceid_ros.estimation.dynamics.shooting import Configuration, Trajectory
from spaceid_ros.estimation.dynamics.variables import Values, Variable
from spaceid_ros.model.body_partials import BodyPartials
from spaceid_ros.model.robot import Link
from spaceid_ros.model.spatial import Array

_LIMITS = 0.02, 0.35  # m and rad: beyond these, the URDF is the drawing of another robot


class JointOrigins(MassModel):
    """Each joint's origin is shifted and turned. The turn about its own axis is the error of its zero."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._offsets: dict[str, Offset] = {}  # by the joint's child
        for name, link in setup.robot.links.items():
            if joint := link.joint:
                metres = self.settings.tolerance.sigma("joint_position", name=joint.name)
                radians = self.settings.tolerance.sigma("joint_rotation", name=joint.name)
                if metres or radians:
                    what = f"the origin of {joint.name}"
                    self._offsets[name] = Offset(f"{joint.name}.origin", what, metres, radians, "joints", _LIMITS)

    def variables(self) -> Iterator[Variable]:
        for offset in self._offsets.values():
            yield from offset.variables()

    def build(self, links: dict[str, Link], values: Values) -> None:
        for name, offset in self._offsets.items():
            moved = links[name].transform_to_parent @ offset.transform(values)
            links[name] = replace(links[name], transform_to_parent=moved)

    def body_partials(
        self, configuration: Configuration, at: BodyPartials, wanted: Container[str]
    ) -> Iterator[tuple[str, Array]]:
        offsets = {link: each for link, each in self._offsets.items() if each.is_among(wanted)}
        if not offsets:
            return
        axes = np.array([offset.axes(configuration.values) for offset in offsets.values()])
        partials = at.of_joints(list(offsets), [configuration.carried[link] for link in offsets], axes)
        for offset, own in zip(offsets.values(), partials, strict=True):
            yield from zip(offset.names, (own[:, :3], own[:, 3:]), strict=True)

    def displacements(self, trajectory: Trajectory, link: str, nodes: Array) -> Partials:
        found = Partials()
        for each in self.setup.robot.ancestry(link):
            if (offset := self._offsets.get(each.name)) and offset.is_among(trajectory.problem.column):
                found += offset.displacements(trajectory.kinematics.origin(each.name, nodes), trajectory.values)
        return found
