"""The motion of a frame on the robot, with derivatives. Every sensor is written in terms of it."""

from functools import cached_property

import numpy as np

from spaceid_ros.estimation.components.offset import Offset
from spaceid_ros.estimation.dynamics.component import Linear
from spaceid_ros.estimation.dynamics.partials import Partials, Quantity
from spaceid_ros.estimation.dynamics.shooting import Trajectory
from spaceid_ros.model.kinematics import frame_motion
from spaceid_ros.model.spatial import EYE, Array, apply, cross, skew, times, transposed

TURN_LIMIT = 0.3  # rad: a sensor that is turned further is in other axes,
MOUNT_LIMITS = 0.5, TURN_LIMIT  # m and rad: one that is further off is in another frame
_TURN, _SHIFT, _TURN_RATE, _SHIFT_RATE = np.eye(12).reshape(4, 3, 12)  # pick the parts of a twist


class Frame:
    """The frame of a channel's sensor at some nodes. `mount` is its unknown offset from where the URDF has it."""

    def __init__(self, trajectory: Trajectory, channel: str, nodes: Array, mount: Offset | None = None) -> None:
        link, transform_to_link = trajectory.span.frames[channel]
        if mount is not None:
            transform_to_link = transform_to_link @ mount.transform(trajectory.values)
        placement = times(trajectory.kinematics.placement(link)[nodes], transform_to_link)
        twists = Partials()
        if mount is not None and mount.is_among(trajectory.problem.column):
            twists = mount.displacements(placement, trajectory.values)
        for model in trajectory.problem.mass_models:
            twists += model.displacements(trajectory, link, nodes)
        self._twists = Partials({key: each for key, each in twists.items() if key in trajectory.problem.column})
        self._trajectory = trajectory
        self._nodes = nodes
        self._relative = frame_motion(placement)
        self._base_rotation = trajectory.rotation[nodes]

    @cached_property
    def attitude(self) -> Linear:
        """The rotation from the frame to the world. Its derivatives are turns in world axes."""
        partials = Partials({Quantity.ATTITUDE: EYE}) + (self._base_rotation @ _TURN) @ self._twists
        return Linear(self._base_rotation @ self._relative.rotation, partials)

    @cached_property
    def _rate_in_base(self) -> Linear:
        own = self._relative.angular_velocity
        partials = Partials({Quantity.RATE: EYE}) + (_TURN_RATE - skew(own) @ _TURN) @ self._twists
        return Linear(self._trajectory.rate[self._nodes] + own, partials)

    @cached_property
    def own_rate(self) -> Linear:
        """The angular velocity in the frame's own axes."""
        rate, partials = self._rate_in_base
        to_frame = transposed(self._relative.rotation)
        return Linear(apply(to_frame, rate), to_frame @ (partials + (skew(rate) @ _TURN) @ self._twists))

    @cached_property
    def angular_velocity(self) -> Linear:
        """The angular velocity in world axes."""
        return self._in_world(self._rate_in_base)

    @cached_property
    def _arm(self) -> Linear:
        """From the robot's centre of mass to the frame, in base axes."""
        place = self._relative.position
        partials = (_SHIFT - skew(place) @ _TURN) @ self._twists + Partials({Quantity.CENTRE: -EYE})
        return Linear(place - self._trajectory.centre[self._nodes], partials)

    @cached_property
    def position(self) -> Linear:
        """The position in the world."""
        arm, partials = self._in_world(self._arm)
        return Linear(self._trajectory.position[self._nodes] + arm, partials + Partials({Quantity.POSITION: EYE}))

    @cached_property
    def velocity(self) -> Linear:
        """The velocity in world axes: V + R (ω × (p − c) + ṗ − ċ)."""
        relative = self._relative
        rate = self._trajectory.rate[self._nodes]
        arm, d_arm = self._arm
        local = cross(rate, arm) + relative.linear_velocity - self._trajectory.centre_velocity[self._nodes]
        by_twist = _SHIFT_RATE - skew(relative.linear_velocity) @ _TURN - skew(relative.position) @ _TURN_RATE
        d_local = Partials({Quantity.RATE: -skew(arm), Quantity.CENTRE_VELOCITY: -EYE})
        swing, partials = self._in_world(Linear(local, d_local + skew(rate) @ d_arm + by_twist @ self._twists))
        return Linear(self._trajectory.velocity[self._nodes] + swing, partials + Partials({Quantity.VELOCITY: EYE}))

    def in_own_axes(self, vector: Linear) -> Linear:
        """Express a world vector in the frame's axes."""
        rotation, d_attitude = self.attitude
        to_frame = transposed(rotation)
        return Linear(apply(to_frame, vector.value), to_frame @ (vector.partials + skew(vector.value) @ d_attitude))

    def _in_world(self, vector: Linear) -> Linear:
        turned = apply(self._base_rotation, vector.value)
        return Linear(turned, self._base_rotation @ vector.partials + Partials({Quantity.ATTITUDE: -skew(turned)}))
