"""The floating robot at one instant, from Pinocchio. Everything here is in the base link's axes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pinocchio as pin

from spaceid_ros.model import inertial
from spaceid_ros.model.lapack import inverse
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import EYE, Array, cross

_PINOCCHIO_ORDER = np.array([0, 1, 2, 3, 4, 5, 7, 6, 8, 9])  # of π
_MOMENT_THEN_MASS = np.array([1, 2, 3, 0])


def lines(points: Array, normals: Array) -> Array:
    """Return the lines (n, p × n). A line times a twist at the origin is the speed of its point along its normal."""
    return np.concatenate([normals, cross(points, normals)], axis=-1)


class Posture(NamedTuple):
    """The kinematics and the inertia of one configuration. Twists are linear and then angular.

    The angular momentum is h = I_locked ω + A q̇. With the base's recoil eliminated, a body's twist at the base's
    origin is J* q̇ + P h, against a frame that drifts with the centre of mass.
    """

    mass: float
    centre: Array
    locked_inertia: Array
    coupling: Array  # A
    hand_rotation: Array
    hand_position: Array  # from the centre of mass
    inverse_inertia: Array  # of the locked robot; on an air table it answers only about z
    hand_body: int
    body_jacobians: Array  # J* of each body, (bodies, 6, joints)
    twist_per_momentum: Array  # P

    def momentum(self, base_rate: Array, joint_rates: Array) -> Array:
        """Return I ω + A q̇: the angular momentum about the centre of mass, in base axes and N m s."""
        return self.locked_inertia @ base_rate + self.coupling @ joint_rates

    def generalised_jacobian(self, momentum: Array) -> tuple[Array, Array]:
        """Return J* and the drift of the hand's own origin, whose twist is J* q̇ + drift."""
        to_hand = np.eye(6)
        to_hand[3:, :3] = pin.skew(self.centre + self.hand_position)
        return to_hand.T @ self.body_jacobians[self.hand_body], self.twist_per_momentum @ momentum @ to_hand


class FloatingModel:
    """A *body* is all the links between two moving joints."""

    def __init__(self, robot: Robot, hand_link: str, planar: bool = False) -> None:
        self.planar = planar
        self._robot = robot
        self._hand = hand_link
        model = pin.Model()
        root = model.addJoint(0, pin.JointModelFreeFlyer(), pin.SE3.Identity(), "floating base")
        self._mounts: dict[str, tuple[int, Array]] = {}  # a link's body, and its transform to that body
        moving = []
        for link in robot.links.values():
            body, to_body = self._mounts[link.parent] if link.parent else (root, np.eye(4))
            to_body = to_body @ link.transform_to_parent
            if joint := link.joint:
                kind = (
                    pin.JointModelPrismaticUnaligned if joint.kind == "prismatic" else pin.JointModelRevoluteUnaligned
                )
                body = model.addJoint(body, kind(*joint.axis), pin.SE3(to_body), joint.name)
                to_body = np.eye(4)
                moving.append(joint)
            self._mounts[link.name] = body, to_body
        self._gearing = np.zeros((len(moving), len(robot.joints)))  # from independent joints to all
        for row, joint in enumerate(moving):
            self._gearing[row, robot.joint_index[joint.leader]] = joint.multiplier
        self._body_gearings = np.zeros((len(moving) + 1, *self._gearing.shape))  # only the joints that carry each body
        for body in range(1, len(moving) + 1):
            self._body_gearings[body] = self._body_gearings[model.parents[body + 1] - 1]
            self._body_gearings[body, body - 1] = self._gearing[body - 1]
        self._offsets = np.array([joint.offset for joint in moving])
        self._model = model
        self._data = model.createData()
        self._configuration = pin.neutral(model)
        self.parameters, self.urdf_parameters = np.zeros((2, model.njoints - 1, 10))
        for name, (body, to_body) in self._mounts.items():
            self.urdf_parameters[body - 1] += inertial.moved(robot.links[name].linear, to_body)
        self.set_parameters(self.urdf_parameters)

    def twin(self) -> "FloatingModel":
        """Return a model of the same robot, with the URDF's inertials, that is placed apart from this one."""
        return FloatingModel(self._robot, self._hand, self.planar)

    @property
    def mass(self) -> float:
        """The whole robot's mass, in kg."""
        return float(self.parameters[:, 0].sum())

    def parameters_with(self, links: Mapping[str, Array]) -> Array:
        """Return π of every body, (bodies, 10), with these links' π in place of the URDF's."""
        parameters = self.urdf_parameters.copy()
        for name, linear in links.items():
            body, to_body = self._mounts[name]
            parameters[body - 1] += inertial.moved(linear - self._robot.links[name].linear, to_body)
        return parameters

    def set_parameters(self, parameters: Array) -> None:
        """Give each moving body its π, one to a row."""
        for row in (parameters != self.parameters).any(axis=1).nonzero()[0].tolist():
            if parameters[row, 0] > 0:
                body = pin.Inertia.FromDynamicParameters(parameters[row][_PINOCCHIO_ORDER])
            else:
                body = pin.Inertia.Zero()
            self._model.inertias[row + 1] = body
        self.parameters = parameters
        self.centre_weights = parameters.take(_MOMENT_THEN_MASS, axis=1).ravel() / self.mass

    def hand_moments(self) -> Array:
        """Return the mass and first moment, in the hand's frame, of the body that carries the hand."""
        body, to_body = self._mounts[self._hand]
        mass = self.parameters[body - 1, 0]
        moment = self.parameters[body - 1, 1:4]
        return np.r_[mass, (moment - mass * to_body[:3, 3]) @ to_body[:3, :3]]

    def is_on_base(self, link: str) -> bool:
        """Say whether a link is fixed to the base."""
        return self._mounts[link][0] == 1

    def mount(self, link: str) -> tuple[int, Array]:
        """Return the index of a link's body, where the base's is 0, and the transform from the link to that body."""
        body, to_body = self._mounts[link]
        return body - 1, to_body

    def parent_body(self, body: int) -> int:
        """Return the body that carries this one, or -1 for the base."""
        return int(self._model.parents[body + 1]) - 1

    def place(self, joint_positions: Array) -> None:
        """Choose the configuration that the methods below describe."""
        self._configuration[7:] = self._gearing @ joint_positions + self._offsets
        pin.computeJointJacobians(self._model, self._data, self._configuration)

    def transform_to_base(self, link: str) -> Array:
        """Return the transform from a link to the base, in the pose that was last placed."""
        body, to_body = self._mounts[link]
        return to_body if body == 1 else self._data.oMi[body].homogeneous @ to_body

    def body_transforms(self) -> Array:
        """Return each body's transform to the base, (bodies, 4, 4)."""
        placements = self._data.oMi
        return np.array([placements[body].homogeneous for body in range(1, self._model.njoints)])

    def centre_basis(self) -> Array:
        """Return B, which holds no mass property, with centre of mass = B `centre_weights`."""
        return self.body_transforms()[:, :3].swapaxes(0, 1).reshape(3, -1)

    def posture(self) -> Posture:
        """Return the kinematics and the inertia of the pose that was last placed."""
        hand = self.transform_to_base(self._hand)
        momentum_map = pin.computeCentroidalMap(self._model, self._data, self._configuration)
        mass = momentum_map[0, 0]
        centre = self._data.com[0].copy()
        inertia = momentum_map[3:, 3:6]
        inverse_inertia = np.diag([0.0, 0.0, 1 / inertia[2, 2]]) if self.planar else inverse(inertia)
        joint_momenta = momentum_map[:, 6:] @ self._gearing
        coupling = joint_momenta[3:]
        per_momentum = np.concatenate([pin.skew(centre), EYE]) @ inverse_inertia
        recoil = per_momentum @ coupling
        recoil[:3] += joint_momenta[:3] / mass
        return Posture(
            mass=mass,
            centre=centre,
            locked_inertia=inertia,
            coupling=coupling,
            hand_rotation=hand[:3, :3],
            hand_position=hand[:3, 3] - centre,
            inverse_inertia=inverse_inertia,
            hand_body=self._mounts[self._hand][0] - 1,
            body_jacobians=self._data.J[:, 6:] @ self._body_gearings - recoil,
            twist_per_momentum=per_momentum,
        )
