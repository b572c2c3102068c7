"""What each sensor should read on a trajectory. Every sensor is one residual, in the sensor's own unit."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation import surroundings
from spaceid_ros.estimation.trajectory import Trajectory
from spaceid_ros.model.spatial import EYE, Array, apply, cross, exp, log, skew, transposed
from spaceid_ros.signals.channels import CHANNELS
from spaceid_ros.signals.span import Readings, unpacked


class Residual(NamedTuple):
    error: Array  # (n, 3): measured minus predicted
    jacobian: Array  # (n, 3, columns) of the prediction
    rate: Array | None = None  # how fast the prediction changes, where that is known in closed form


class _Mount:
    """The motion in the world of a frame on the robot, at some nodes, with derivatives."""

    def __init__(self, path: Trajectory, nodes: Array, mount: Array) -> None:
        self.path, self.nodes, self.relative = path, nodes, unpacked(mount)
        self.base_rotation, self.d_attitude = path.rotation[nodes], path.d_attitude[nodes]
        self.rotation = self.base_rotation @ self.relative.rotation
        self.rate_in_base = path.angular_velocity[nodes] + self.relative.angular_velocity
        self._arm = self.relative.position - path.centre[nodes]

    @cached_property
    def angular_velocity(self) -> Array:
        return apply(self.base_rotation, self.rate_in_base)

    @cached_property
    def _swing(self) -> Array:
        path, nodes = self.path, self.nodes
        own = self.relative.linear_velocity - path.centre_velocity[nodes]
        return apply(self.base_rotation, cross(path.angular_velocity[nodes], self._arm) + own)

    @cached_property
    def velocity(self) -> Array:
        """v = V + R (ω × (p − c) + ṗ − ċ)."""
        return self.path.velocity[self.nodes] + self._swing

    def d_velocity(self) -> Array:
        path, nodes = self.path, self.nodes
        local = -skew(self._arm) @ path.d_angular_velocity[nodes]
        local[:, :, path.problem.bodies] -= (
            skew(path.angular_velocity[nodes]) @ path.d_centre[nodes] + path.d_centre_velocity[nodes]
        )
        return path.d_velocity[nodes] + self.base_rotation @ local - skew(self._swing) @ self.d_attitude

    @cached_property
    def position(self) -> Array:
        return self.path.position[self.nodes] + apply(self.base_rotation, self._arm)

    def d_position(self) -> Array:
        path, nodes = self.path, self.nodes
        jacobian = path.d_position[nodes] - skew(apply(self.base_rotation, self._arm)) @ self.d_attitude
        jacobian[:, :, path.problem.bodies] -= self.base_rotation @ path.d_centre[nodes]
        return jacobian


def _biased(path: Trajectory, readings: Readings, block: str, predicted: Array, jacobian: Array) -> Residual:
    if block in path.problem.blocks:
        predicted = predicted + path.held(block, readings.node)
        jacobian[:, :, path.problem.blocks[block]] = EYE
    return Residual(readings.value - predicted, jacobian)


def _gyro(path: Trajectory, readings: Readings) -> Residual:
    mount, nodes = unpacked(readings.mount), readings.node
    to_sensor = transposed(mount.rotation)
    predicted = apply(to_sensor, path.angular_velocity[nodes] + mount.angular_velocity)
    return _biased(path, readings, "gyro_bias", predicted, to_sensor @ path.d_angular_velocity[nodes])


def _acceleration(path: Trajectory, readings: Readings) -> Residual:
    """The force form: the change of the sensor's velocity over the instant to the next node."""
    now, then = _Mount(path, readings.node, readings.mount), _Mount(path, readings.node + 1, readings.ahead)
    instant, to_sensor = path.span.steps[readings.node, None], transposed(now.rotation)
    felt = (then.velocity - now.velocity) / instant
    if (orbit := path.problem.settings.orbit).rate:
        felt -= surroundings.tidal_acceleration(orbit, path.span.clock[readings.node], now.position)
    jacobian = (then.d_velocity() - now.d_velocity()) / instant[:, :, None] + skew(felt) @ now.d_attitude
    return _biased(path, readings, "acceleration_bias", apply(to_sensor, felt), to_sensor @ jacobian)


def _to_world(path: Trajectory, readings: Readings) -> Array:
    """The rotation from the odometry's frame."""
    orbit = path.problem.settings.orbit
    return surroundings.frame_rotation(orbit, path.span.clock[readings.node]) if orbit.rate else EYE


def _position(path: Trajectory, readings: Readings) -> Residual:
    mount = _Mount(path, readings.node, readings.mount)
    rate = mount.velocity - cross(surroundings.frame_rate(path.problem.settings.orbit), mount.position)
    return Residual(apply(_to_world(path, readings), readings.value) - mount.position, mount.d_position(), rate)


def _orientation(path: Trajectory, readings: Readings) -> Residual:
    mount = _Mount(path, readings.node, readings.mount)
    error = log(_to_world(path, readings) @ readings.value @ transposed(mount.rotation))
    return Residual(error, mount.d_attitude, mount.angular_velocity)


def _twist(path: Trajectory, readings: Readings, mount: _Mount, vector: Array, jacobian: Array) -> Residual:
    """A world vector, seen in the axes of the odometry's twist."""
    if path.problem.settings.odometry.twist_frame == "world":
        return Residual(apply(_to_world(path, readings), readings.value) - vector, jacobian)
    to_sensor = transposed(mount.rotation)
    return Residual(readings.value - apply(to_sensor, vector), to_sensor @ (jacobian + skew(vector) @ mount.d_attitude))


def _linear_velocity(path: Trajectory, readings: Readings) -> Residual:
    mount = _Mount(path, readings.node, readings.mount)
    velocity, jacobian = mount.velocity, mount.d_velocity()
    if (frame_rate := surroundings.frame_rate(path.problem.settings.orbit)).any():
        velocity, jacobian = (
            velocity - cross(frame_rate, mount.position),
            jacobian - skew(frame_rate) @ mount.d_position(),
        )
    return _twist(path, readings, mount, velocity, jacobian)


def _angular_velocity(path: Trajectory, readings: Readings) -> Residual:
    mount = _Mount(path, readings.node, readings.mount)
    jacobian = (
        mount.base_rotation @ path.d_angular_velocity[readings.node] - skew(mount.angular_velocity) @ mount.d_attitude
    )
    return _twist(
        path, readings, mount, mount.angular_velocity - surroundings.frame_rate(path.problem.settings.orbit), jacobian
    )


def _target_attitude(path: Trajectory, nodes: Array) -> tuple[Array, Array]:
    """The watched target spins steadily about its centre, which drifts steadily."""
    blocks, elapsed = path.problem.blocks, path.span.elapsed[nodes, None]
    turn, jacobian = exp(elapsed * path.held("target_spin", nodes)), np.zeros((len(nodes), 3, path.columns))
    jacobian[:, :, blocks["target_attitude"]] = turn
    jacobian[:, :, blocks["target_spin"]] = elapsed[:, :, None] * (turn + EYE) / 2
    return turn @ exp(path.held("target_attitude", nodes)), jacobian


def _camera_position(path: Trajectory, readings: Readings) -> Residual:
    nodes, blocks = readings.node, path.problem.blocks
    camera, elapsed = _Mount(path, nodes, readings.mount), path.span.elapsed[nodes, None]
    attitude, d_attitude = _target_attitude(path, nodes)
    offset, velocity = apply(attitude, path.held("target_offset", nodes)), path.held("target_velocity", nodes)
    sight = path.held("target_centre", nodes) + elapsed * velocity + offset - camera.position
    jacobian = skew(sight) @ camera.d_attitude - camera.d_position() - skew(offset) @ d_attitude
    jacobian[:, :, blocks["target_centre"]], jacobian[:, :, blocks["target_offset"]] = EYE, attitude
    jacobian[:, :, blocks["target_velocity"]] = elapsed[:, :, None] * EYE
    closing = velocity + cross(path.held("target_spin", nodes), offset) - camera.velocity
    to_camera = transposed(camera.rotation)
    rate = apply(to_camera, closing - cross(camera.angular_velocity, sight))
    return Residual(readings.value - apply(to_camera, sight), to_camera @ jacobian, rate)


def _camera_orientation(path: Trajectory, readings: Readings) -> Residual:
    camera = _Mount(path, readings.node, readings.mount)
    attitude, d_attitude = _target_attitude(path, readings.node)
    to_camera = transposed(camera.rotation)
    rate = apply(to_camera, path.held("target_spin", readings.node) - camera.angular_velocity)
    return Residual(
        log(readings.value @ transposed(to_camera @ attitude)), to_camera @ (d_attitude - camera.d_attitude), rate
    )


_MODELS: dict[str, Callable[[Trajectory, Readings], Residual]] = {
    "gyro": _gyro,
    "acceleration": _acceleration,
    "position": _position,
    "orientation": _orientation,
    "linear_velocity": _linear_velocity,
    "angular_velocity": _angular_velocity,
    "camera_position": _camera_position,
    "camera_orientation": _camera_orientation,
}


def residuals(path: Trajectory) -> dict[str, Residual]:
    """By channel. The part of a sensor's delay that its stamps do not yet allow for enters to first order."""
    found = {}
    for name, readings in path.span.readings.items():
        error, jacobian, rate = _MODELS[name](path, readings)
        if (block := f"{CHANNELS[name].sensor}_delay") in path.problem.blocks:
            if rate is None:
                rate = _slope(path, readings, readings.value - error) if name != "acceleration" else 0 * error
            error = error + rate * (path.held(block, readings.node) - readings.shift[:, None])
            jacobian[:, :, path.problem.blocks[block].start] = -rate
        found[name] = Residual(error, jacobian)
    return found


def _slope(path: Trajectory, readings: Readings, predicted: Array) -> Array:
    """The prediction's slope between a reading's neighbours in its own segment."""
    segment, elapsed = path.span.segment[readings.node], path.span.elapsed[readings.node]
    joined, rows = segment[1:] == segment[:-1], np.arange(len(segment))
    before, after = rows - np.r_[False, joined], rows + np.r_[joined, False]
    return (predicted[after] - predicted[before]) / np.maximum(elapsed[after] - elapsed[before], 1e-9)[:, None]
