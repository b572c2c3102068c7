"""The truth of a closed loop: a robot that obeys commands, a free target, late and noisy sensors, and a gripper."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from spaceid_ros.devices.camera import CameraSample
from spaceid_ros.model.spatial import Array, log, to_quaternion
from spaceid_ros.signals.samples import SECOND, Sample
from spaceid_ros.sim.capture.backlash import PlantWithBacklash
from spaceid_ros.sim.capture.faults import Faults
from spaceid_ros.sim.capture.solids import Contact, Solids
from spaceid_ros.sim.experiment import START_STAMP
from spaceid_ros.sim.plant import LinkState, Plant, free_body, inertia_matrix
from spaceid_ros.sim.sensors import Sensors, SensorSuite
from spaceid_ros.sim.tolerances import Valves, as_built

TICK = 0.02  # s between commands
HAND = "hand"  # the link that grasps
LOAD = "target"  # the empty link that takes the target's mass
GRIPPER_REACH = (0.02, 0.1)  # m and rad within which the fingers catch the grasp point
MISSED = "the grasp point is out of the fingers' reach."
_CONTACT_STIFFNESS = 2e4  # N/m: soft enough for one force a tick
_STEEPEST_VIEW = np.radians(75)  # from the marker's normal, beyond which it is not found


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
    tolerance: float = 0.0  # 1 for a robot with the usual errors of one as built, 0 for one that is as drawn
    is_known_exact: bool = False  # whether the settings say that it is as drawn
    servo_delay: float = 0.0  # s of dead time, on top of the servos' own 50 ms
    backlash: float = 0.0  # rad in all
    min_thrust: float = 0.0  # N: a valve drops a weaker command
    camera_field: float = 0.0  # rad in all; 0 sees everything
    camera_min_range: float = 0.0  # m to the marker
    camera_sees_load: bool = False  # whether it goes on reporting the target once that is held
    marker: Sequence[float] = (0.1, 0.0, 0.09)  # in the target's frame, facing along its −x


def placed_body(values: Array, state: LinkState, timestep: float) -> Plant:
    """Return a free body with these inertial values, in this state."""
    body = free_body(values, timestep)
    twist = {"linear_velocity": state.linear_velocity, "angular_velocity": state.angular_velocity @ state.rotation}
    body.place((), position=state.position, xyzw=to_quaternion(state.rotation), **twist)
    return body


class World:
    """Bodies that have `<collision>` shapes are solid. Those of the link `target` are the target's."""

    def __init__(self, scene: Scene, seed: int, start_stamp: int = START_STAMP) -> None:
        self.scene = scene
        self.stamp = start_stamp
        self.faults = Faults()
        self.camera_works = True
        self.target_present = True  # until it is, it waits unseen at its start
        self.holds_target = False
        self.contacts: set[tuple[str, str]] = set()  # the links that have ever touched
        self.impulse = 0.0  # N s of all thrusters so far
        self._sensors = Sensors(scene.sensors, np.random.default_rng([seed, 1]))
        self._in_transit: list[tuple[int, Sample]] = []
        self._commands = deque([np.zeros(len(scene.home))] * round(scene.servo_delay / TICK))
        self._pushed: set[str] = set()
        self._last_errors = (0.0, 0.0)
        workshop = np.random.default_rng([seed, 2])
        self._built_urdf = as_built(scene.urdf, workshop, scene.tolerance, thrusters=scene.thrusters)
        self._valves = Valves(len(scene.thrusters), workshop, scene.tolerance)
        self._solids = Solids(self._built_urdf, LOAD) if "<collision" in scene.urdf else None
        self._build()

    def _build(self) -> None:
        scene = self.scene
        self.plant: Plant
        if scene.backlash:
            self.plant = PlantWithBacklash(self._built_urdf, scene.thrusters, scene.backlash)
        else:
            self.plant = Plant(self._built_urdf, thrusters=scene.thrusters, timestep=TICK / 2)
        self.plant.place(scene.home)
        self.plant.set_momentum(np.zeros(3), np.asarray(scene.angular_momentum, float))
        self.target = placed_body(scene.target_values, scene.target_start, TICK)

    @property
    def _is_free(self) -> bool:
        return self.target_present and not self.holds_target

    def grasp_point(self) -> LinkState:
        """Return the target's frame, held or not."""
        return self.plant.link(LOAD) if self.holds_target else self.target.link("body")

    def sees_marker(self) -> bool:
        """Return whether the marker is in the camera's field and range, and faces it."""
        scene = self.scene
        camera = self.plant.link(scene.sensors.camera_link)
        target = self.grasp_point()
        ray = target.position + target.rotation @ scene.marker - camera.position
        distance = np.linalg.norm(ray)
        is_in_field = ray @ camera.rotation[:, 2] > distance * np.cos(scene.camera_field / 2)
        is_facing = ray @ target.rotation[:, 0] > distance * np.cos(_STEEPEST_VIEW)
        return bool(distance > scene.camera_min_range and (not scene.camera_field or (is_in_field and is_facing)))

    def read(self) -> list[Sample]:
        """Return the samples that arrive now."""
        scene = self.scene
        is_shown = self.camera_works and (self._is_free or (self.holds_target and scene.camera_sees_load))
        samples = self._sensors.read(self.plant, self.stamp, self.grasp_point() if is_shown else None)
        samples = [sample for sample in samples if not isinstance(sample, CameraSample) or self.sees_marker()]
        for sample in self.faults.sensed(samples, np.array(scene.marker)):
            delay = scene.camera_delay if isinstance(sample, CameraSample) else scene.sensor_delay
            self._in_transit.append((self.stamp + round(delay * SECOND), sample))
        arrived = [sample for due, sample in self._in_transit if due <= self.stamp]
        self._in_transit = [each for each in self._in_transit if each[0] > self.stamp]
        return arrived

    def advance(self, joint_velocity: ArrayLike, thrust: ArrayLike) -> None:
        """Advance by one tick under these commands, in rad/s and N, as the drivers carry them out."""
        self._commands.append(np.asarray(joint_velocity, float))
        velocity, opened = self.faults.driven(self._commands.popleft(), np.asarray(thrust, float))
        actual = self._valves.mean_thrust(opened * (opened >= self.scene.min_thrust), TICK)
        self.impulse += TICK * float(actual.sum())
        self.plant.fire(actual)
        if self._solids and self.target_present:
            self._collide(self._placed(self._solids).contacts())
        for _ in range(2):  # the servos run at twice the commands' rate, and lag by 50 ms
            self.plant.follow(TICK / 2, velocity)
        if self._is_free:
            self.target.step(TICK)
        self.stamp += round(TICK * SECOND)

    def gap(self, link: str = "") -> float:
        """Return the least distance between two bodies that no joint connects, one of them `link` if given, in m."""
        return self._placed(self._solids).gap(link) if self._solids else np.inf

    def _placed(self, solids: Solids) -> Solids:
        solids.place(self.plant.link(self.plant.base_link), self.plant.joint_positions, self.grasp_point())
        return solids

    def _collide(self, contacts: list[Contact]) -> None:
        """Press overlapping bodies apart, as springs without friction."""
        wrenches = {link: np.zeros((2, 3)) for link in self._pushed}  # about the world's origin
        for contact in contacts:
            self.contacts.add(contact.links)
            force = _CONTACT_STIFFNESS * contact.depth * contact.normal
            for link, sign in zip(contact.links, (-1, 1), strict=True):
                wrenches[link] = wrenches.get(link, 0.0) + sign * np.array([force, np.cross(contact.point, force)])
        self._pushed = {link for contact in contacts for link in contact.links}
        for link, (force, torque) in wrenches.items():
            body, name = (self.target, "body") if link == LOAD and not self.holds_target else (self.plant, link)
            frame = body.link(name)
            centre = frame.position + frame.rotation @ body.body_values(name)[1:4]
            body.push(name, force, torque - np.cross(centre, force))

    def errors(self) -> tuple[float, float]:
        """Return the distance and angle from the hand to the grasp point: now, or as the gripper closed on it."""
        if not self.holds_target:
            hand = self.plant.link(HAND)
            point = self.target.link("body")
            distance = point.position - hand.position
            angle = log(hand.rotation.T @ point.rotation)
            self._last_errors = float(np.linalg.norm(distance)), float(np.linalg.norm(angle))
        return self._last_errors

    def rates(self) -> tuple[float, float]:
        """Return how fast base and target turn."""
        target = self.grasp_point()
        base = self.plant.link(self.plant.base_link)
        return float(np.linalg.norm(base.angular_velocity)), float(np.linalg.norm(target.angular_velocity))

    def grasp(self) -> bool:
        """Fix the target to the hand where it is, if the fingers reach it."""
        if self._is_free and all(error < reach for error, reach in zip(self.errors(), GRIPPER_REACH, strict=True)):
            self._attach(self._load_values())
            self.holds_target = True
        return self.holds_target

    def slip(self) -> None:
        """Let the held target go. It and the robot keep their velocities."""
        self.target = placed_body(self.plant.body_values(LOAD), self.plant.link(LOAD), TICK)
        self.plant.set_body(LOAD, np.zeros(10))
        self.holds_target = False

    def _load_values(self) -> Array:
        """The target's values in the frame of the link that takes them."""
        link = self.plant.link(LOAD)
        point = self.target.link("body")
        values = self.scene.target_values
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
