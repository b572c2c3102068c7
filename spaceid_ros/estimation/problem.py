"""What is to be found: the unknowns, their places in the state vector, and what is assumed of them at first."""

from dataclasses import dataclass

import numpy as np

from spaceid_ros.errors import InputError
from spaceid_ros.model import inertial
from spaceid_ros.model.kinematics import Kinematics
from spaceid_ros.model.momentum import momentum_basis, terms_of
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array, exp, log, transposed
from spaceid_ros.settings import PARAMETER_NAMES, Settings

MAX_UNKNOWN_LINKS = 20
MOTION = ("attitude", "momentum", "position", "velocity")
BIASES = ("gyro_bias", "acceleration_bias")
TARGET = ("target_attitude", "target_spin", "target_centre", "target_velocity", "target_offset")
PUSHES = 6  # angular, then linear acceleration of the disturbance over one segment
_GRAVITY = 9.81
_DELAY_SPREAD = 0.1  # s
_VAST = 1e4  # times its natural size: a spread that says nothing, yet keeps the arithmetic finite
_FALLBACK = np.array([1.0, 0, 0, 0, 0.01, 0, 0, 0.01, 0, 0.01])  # for a robot without any inertial


@dataclass(frozen=True)
class StatedValue:
    """What the user knows of one inertial value of one unknown body."""

    body: int
    index: int
    value: float
    sigma: float


class Problem:
    """The state at a segment's start, by block:

    - the base's attitude, and the robot's angular momentum, centre of mass and its velocity, in the world;
    - sensor biases and delays, thruster gains, a table's tilt and drag, and the free target that a camera watches;
    - how fast the base's inertials drift, and last the unknown links' π.

    A rotation is held as a rotation vector, and changes from the left: R → exp(δ) R.
    """

    def __init__(self, robot: Robot, settings: Settings) -> None:
        _check(robot, settings)
        self.robot, self.settings, self.links = robot, settings, settings.identify
        self.guess = np.array([first_guess(robot, robot.links[name].linear) for name in self.links]).reshape(-1)
        # From a guess that is far too small, a body can stay a point mass. This one is never smaller than no guess.
        self.second_guess = self.guess + np.tile(first_guess(robot, np.zeros(10)), len(self.links))
        rest = np.zeros((1, len(robot.joints)))
        self.rest_basis = momentum_basis(Kinematics(robot, rest, rest), self.links)[0]
        system = terms_of(self.rest_basis, self.guess)[:10]
        if not system[0] > 0 or np.linalg.eigvalsh(inertial.tensor(inertial.to_values(system)[4:]))[0] <= 0:
            raise InputError("The URDF gives the robot no mass or no inertia. Add an <inertial> to its base.")
        self.sizes = inertial.linear_sizes(system)
        self.stated = [
            StatedValue(
                self.links.index(prior.link), index, float(nominal if prior.value is None else prior.value), prior.sigma
            )
            for prior in settings.priors
            for index in [PARAMETER_NAMES.index(prior.parameter)]
            for nominal in [inertial.to_values(robot.links[prior.link].linear)[index]]
        ]
        for each in self.stated:
            if (name := PARAMETER_NAMES[each.index]) in ("mass", "ixx", "iyy", "izz") and each.value + each.sigma <= 0:
                raise InputError(f"'prior.{self.links[each.body]}.{name}' is fixed at zero, which no body can have.")
        spreads = self._spreads()
        ends = np.cumsum([len(each) for each in spreads.values()])
        self.blocks = {
            name: slice(end - len(each), end) for (name, each), end in zip(spreads.items(), ends, strict=True)
        }
        self.spread = np.concatenate([np.asarray(each, float) for each in spreads.values()])
        self.size, self.bodies = len(self.spread), self.blocks["bodies"]
        self._rotations = [self.blocks[name] for name in ("attitude", "target_attitude") if name in self.blocks]

    def _spreads(self) -> dict[str, Array | list[float]]:
        s = self.settings
        tracked = bool(s.odometry.topic or s.odometry.twist_topic)
        spreads: dict[str, Array | list[float]] = {  # without odometry, the world's origin is ours to choose
            "attitude": [3.0] * 3,
            "momentum": [_VAST * self.sizes[4]] * 3,
            "position": [_VAST if tracked else 1.0] * 3,
            "velocity": [_VAST if tracked else 1.0] * 3,
        }
        if s.imu.topic and s.imu.bias:
            spreads["gyro_bias"] = [s.imu.bias] * 3
        if s.imu.topic and s.imu.acceleration_noise is not None and s.imu.acceleration_bias:
            spreads["acceleration_bias"] = [s.imu.acceleration_bias] * 3
        for sensor, used in (("imu", s.imu.topic), ("odometry", tracked), ("camera", s.camera.topic)):
            if used and getattr(s, sensor).delay is None:
                spreads[f"{sensor}_delay"] = [_DELAY_SPREAD]
        if s.thrusters.topic and s.thrusters.gain_sigma:
            spreads["gains"] = [s.thrusters.gain_sigma] * len(s.thrusters.names)
        if s.table.enabled:
            spreads |= {"tilt": [max(s.table.tilt * _GRAVITY, 1e-9)] * 3, "drag": [max(s.table.drag, 1e-9)] * 2}
        if s.camera.topic:
            spreads |= {name: [spread] * 3 for name, spread in zip(TARGET, (3.0, 0.1, 100.0, 1.0, 1.0), strict=True)}
        if self.robot.base_link in self.links:
            spreads["drift"] = [1e-9] * 10
        return spreads | {"bodies": np.tile(_VAST * self.sizes, len(self.links))}

    def body(self, link: str) -> slice:
        """Where a link's π lies in the state."""
        start = self.bodies.start + 10 * self.links.index(link)
        return slice(start, start + 10)

    def mask(self, *names: str) -> Array:
        """The entries of those of these blocks that exist."""
        chosen = np.zeros(self.size, bool)
        for name in names:
            chosen[self.blocks.get(name, slice(0))] = True
        return chosen

    def plus(self, states: Array, changes: Array) -> Array:
        moved = states + changes
        for block in self._rotations:
            moved[..., block] = log(exp(changes[..., block]) @ exp(states[..., block]))
        return moved

    def minus(self, states: Array, origins: Array) -> Array:
        changes = states - origins
        for block in self._rotations:
            if changes[..., block].any():
                changes[..., block] = log(exp(states[..., block]) @ transposed(exp(origins[..., block])))
        return changes


def first_guess(robot: Robot, given: Array) -> Array:
    """A link's π from the URDF, made strictly physical. Without a usable one: a hundredth of the heaviest link."""
    values = inertial.to_values(given)
    heaviest = inertial.to_values(max((each.linear for each in robot.links.values()), key=lambda linear: linear[0]))
    moment = heaviest[4] + heaviest[7] + heaviest[9]
    squared_radius = moment / heaviest[0] / 30 if heaviest[0] > 1e-4 and moment > 0 else 0.01
    if values[0] <= 1e-5 * max(heaviest[0], 1.0):
        values = _FALLBACK * (heaviest[0] / 100 if heaviest[0] > 1e-4 else 1.0)
        values[4:] = 0.0
    if values[4] + values[7] + values[9] <= 1e-6 * values[0] * squared_radius:
        values[4:] = values[0] * squared_radius * _FALLBACK[4:] / _FALLBACK[4]
    return inertial.to_linear(inertial.made_solid(values, 1e-3))


def _check(robot: Robot, settings: Settings) -> None:
    s = settings
    for name in s.identify:
        robot.link(name, "link in 'identify':")
        if s.identify.count(name) > 1:
            raise InputError(f"'identify' lists '{name}' twice.")
    if len(s.identify) > MAX_UNKNOWN_LINKS:
        raise InputError(f"'identify' lists {len(s.identify)} links; the limit is {MAX_UNKNOWN_LINKS}.")
    for prior in s.priors:
        if prior.link not in s.identify:
            raise InputError(
                f"'prior.{prior.link}' is for a link that 'identify' does not list: {', '.join(s.identify)}."
            )
    for name in s.thrusters.names:
        robot.link(name, "link in 'thrusters.names':")
    if not s.topics.keys() & {"imu", "odometry", "twist", "camera"}:
        raise InputError(
            "No sensor watches the base. Set at least one of 'imu.topic', 'odometry.topic', 'camera.topic'."
        )
    if s.orbit.rate and (not s.odometry.topic or s.table.enabled):
        raise InputError("'orbit.rate' needs the base's pose on 'odometry.topic', and no 'table.enabled'.")
    if s.table.enabled and s.imu.acceleration_noise is not None:
        raise InputError("On a table the accelerometer reads gravity. Leave out 'imu.acceleration_noise'.")
