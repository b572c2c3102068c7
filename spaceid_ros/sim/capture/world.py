"""The truth of a closed loop: a robot that obeys commands, a free target, late and noisy sensors, and a gripper."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from spaceid_ros.model.spatial import Array, log, to_quaternion
from spaceid_ros.signals.samples import SECOND, CameraSample, Sample
from spaceid_ros.sim.experiment import START_STAMP
from spaceid_ros.sim.plant import LinkState, Plant, free_body, inertia_matrix
from spaceid_ros.sim.sensors import Sensors, SensorSuite

TICK = 0.02  # s between commands
HAND, LOAD = "hand", "target"  # links: the one that grasps, and the empty one that takes the target's mass
GRIPPER_REACH = (0.02, 0.1)  # m and rad within which the fingers catch the grasp point
MISSED = "the grasp point is out of the fingers' reach."


@dataclass(frozen=True)
class Scene:
    """The base starts at the world's origin, without linear momentum. The target's frame is its grasp point."""

    urdf: str
    home: Sequence[float]
    target_values: Array
    target_start: LinkState
    sensors: SensorSuite
    identify: Sequence[str]
    guess: Mapping[str, Array] = field(default_factory=dict)  # what controller and estimator are told instead
    thrusters: Sequence[str] = ()
    angular_momentum: Sequence[float] | Array = (0, 0, 0)
    sensor_delay: float = 0.02  # s until a sample arrives; its stamp is true
    camera_delay: float = 0.1


def placed_body(values: Array, state: LinkState, timestep: float) -> Plant:
    body = free_body(values, timestep)
    twist = {"linear_velocity": state.linear_velocity, "angular_velocity": state.angular_velocity @ state.rotation}
    body.place((), position=state.position, xyzw=to_quaternion(state.rotation), **twist)
    return body


class World:
    def __init__(self, scene: Scene, seed: int, start_stamp: int = START_STAMP) -> None:
        self.scene, self.stamp = scene, start_stamp
        self._sensors = Sensors(scene.sensors, np.random.default_rng([seed, 1]))
        self._in_transit: list[tuple[int, Sample]] = []
        self.camera_works = True
        self.target_present = True  # until it is, it waits unseen at its start
        self.holds_target = False
        self._last_errors = (0.0, 0.0)
        self._build()

    def _build(self) -> None:
        scene = self.scene
        self.plant = Plant(scene.urdf, thrusters=scene.thrusters, timestep=TICK / 2)
        self.plant.place(scene.home)
        self.plant.set_momentum(np.zeros(3), np.asarray(scene.angular_momentum, float))
        self.target = placed_body(scene.target_values, scene.target_start, TICK)

    @property
    def _is_free(self) -> bool:
        return self.target_present and not self.holds_target

    def read(self) -> list[Sample]:
        """The samples that arrive now."""
        seen = self.target.link("body") if self.camera_works and self._is_free else None
        for sample in self._sensors.read(self.plant, self.stamp, seen):
            delay = self.scene.camera_delay if isinstance(sample, CameraSample) else self.scene.sensor_delay
            self._in_transit.append((self.stamp + round(delay * SECOND), sample))
        arrived = [sample for due, sample in self._in_transit if due <= self.stamp]
        self._in_transit = [each for each in self._in_transit if each[0] > self.stamp]
        return arrived

    def advance(self, joint_velocity: ArrayLike, thrust: ArrayLike) -> None:
        self.plant.fire(thrust)
        for _ in range(2):  # the servos run at twice the commands' rate, and lag by 50 ms
            self.plant.follow(TICK / 2, joint_velocity)
        if self._is_free:
            self.target.step(TICK)
        self.stamp += round(TICK * SECOND)

    def errors(self) -> tuple[float, float]:
        """Distance and angle from the hand to the grasp point: now, or as the gripper closed on it."""
        if not self.holds_target:
            hand, point = self.plant.link(HAND), self.target.link("body")
            distance, angle = point.position - hand.position, log(hand.rotation.T @ point.rotation)
            self._last_errors = float(np.linalg.norm(distance)), float(np.linalg.norm(angle))
        return self._last_errors

    def rates(self) -> tuple[float, float]:
        """How fast base and target turn."""
        target = self.plant.link(LOAD) if self.holds_target else self.target.link("body")
        base = self.plant.link(self.plant.base_link)
        return float(np.linalg.norm(base.angular_velocity)), float(np.linalg.norm(target.angular_velocity))

    def grasp(self) -> bool:
        """Fix the target to the hand where it is, if the fingers reach it."""
        if self._is_free and all(error < reach for error, reach in zip(self.errors(), GRIPPER_REACH, strict=True)):
            self._attach(self._load_values())
            self.holds_target = True
        return self.holds_target

    def _load_values(self) -> Array:
        """The target's values in the frame of the link that takes them."""
        link, point, values = self.plant.link(LOAD), self.target.link("body"), self.scene.target_values
        turn = link.rotation.T @ point.rotation
        centre = (point.position - link.position) @ link.rotation + turn @ values[1:4]
        return np.r_[values[0], centre, (turn @ inertia_matrix(values) @ turn.T)[np.triu_indices(3)]]

    def _attach(self, values: Array) -> None:
        """An inelastic impact on stiff joints: the pair keeps the momentum of the two."""
        parts = self.plant.momentum(), self.target.momentum()
        self.plant.set_body(LOAD, values)
        centre = self.plant.momentum()[0]
        angular = sum(spin + np.cross(place - centre, linear) for place, linear, spin in parts)
        self.plant.set_momentum(parts[0][1] + parts[1][1], np.asarray(angular))
