"""Odometry: the pose and the twist of one tracked frame."""

from collections.abc import Iterator

import numpy as np

from spaceid_ros.estimation.components.offset import Offset
from spaceid_ros.estimation.components.sensors.frame import MOUNT_LIMITS, Frame
from spaceid_ros.estimation.dynamics.component import Linear, Setup
from spaceid_ros.estimation.dynamics.initialisation import Start
from spaceid_ros.estimation.dynamics.sensor import Observed, Residual, Sensor, slope_between_readings
from spaceid_ros.estimation.dynamics.shooting import Configuration, Trajectory
from spaceid_ros.estimation.dynamics.variables import Variable
from spaceid_ros.model import orbit
from spaceid_ros.model.spatial import Array, apply, cross, log, norm, skew, transposed
from spaceid_ros.signals.robust import median
from spaceid_ros.signals.span import Readings, Span

_ERROR_TIME = 1.0  # s for which the errors of a built odometry last
_TWIST_DELAY_SIGMA = 0.02  # s by which a twist, which is often a filtered difference, may lag its own pose
_USUAL_ORIENTATION_NOISE = 1e-3  # rad


class _Odometry(Sensor):
    """What pose and twist share: the mount, the delay, and the frame that they are given in."""

    section = "odometry"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        metres = self.settings.tolerance.sigma("odometry_position")
        radians = self.settings.tolerance.sigma("odometry_rotation")
        self._mount = Offset("odometry_mount", "the odometry's mount", metres, radians, "odometry", MOUNT_LIMITS)
        self.error_time = _ERROR_TIME * min(self.settings.tolerance.level, 1.0)

    def variables(self) -> Iterator[Variable]:
        yield from super().variables()
        yield from self._mount.variables()

    def _to_world(self, span: Span, readings: Readings) -> Array:
        return orbit.frame_rotation(self.settings.orbit, span.clock[readings.node])


class Pose(_Odometry):
    """It reads the frame's position and orientation. The residuals are in world axes."""

    channels = ("orientation", "position")
    orienting = ("orientation",)

    def predict(self, trajectory: Trajectory, channel: str, readings: Readings) -> Residual:
        frame = Frame(trajectory, channel, readings.node, self._mount)
        to_world = self._to_world(trajectory.span, readings)
        if channel == "orientation":
            rotation, partials = frame.attitude
            error = log(to_world @ readings.value @ transposed(rotation))
            return Residual(error, partials, frame.angular_velocity.value)
        position, partials = frame.position
        slope = frame.velocity.value - cross(orbit.frame_rate(self.settings.orbit), position)
        return Residual(apply(to_world, readings.value) - position, partials, slope)

    def base_rotations(self, configuration: Configuration) -> Observed | None:
        if not (readings := configuration.span.readings.get("orientation")):
            return None
        to_world = self._to_world(configuration.span, readings) @ readings.value
        return Observed(readings.node, to_world @ transposed(configuration.mount("orientation").rotation))

    def centre_motion(self, start: Start) -> tuple[Array | None, Array | None]:
        span = start.span
        if not (readings := span.readings.get("position")):
            return None, None
        times = span.clock[readings.node, None] - span.clock[0]
        arm = start.configuration.centre[readings.node] - start.configuration.mount("position").position
        places = apply(self._to_world(span, readings), readings.value) + apply(start.rotation[readings.node], arm)
        if len(readings) < 2:
            return places[0], None
        velocity = median(np.diff(places, axis=0) / np.maximum(np.diff(times, axis=0), 1e-9))
        return median(places - times * velocity), velocity


class Twist(_Odometry):
    """It reads the frame's linear and angular velocity, in its own axes or in the world's."""

    channels = ("angular_velocity", "linear_velocity")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._in_body = self.settings.odometry.twist_frame == "body"
        self.orienting = () if self._in_body else ("angular_velocity",)
        if self.delays:
            self.delays["twist_delay"] = _TWIST_DELAY_SIGMA

    def predict(self, trajectory: Trajectory, channel: str, readings: Readings) -> Residual:
        frame = Frame(trajectory, channel, readings.node, self._mount)
        frame_rate = orbit.frame_rate(self.settings.orbit)
        noise: Array | float = 0.0
        if channel == "angular_velocity":
            vector = Linear(frame.angular_velocity.value - frame_rate, frame.angular_velocity.partials)
        elif frame_rate.any():
            carried = cross(frame_rate, frame.position.value)
            partials = frame.velocity.partials - skew(frame_rate) @ frame.position.partials
            vector = Linear(frame.velocity.value - carried, partials)
        else:
            vector = frame.velocity
        measured = readings.value
        if not self._in_body:
            measured = apply(self._to_world(trajectory.span, readings), measured)
        else:
            vector = frame.in_own_axes(vector)
            if channel == "linear_velocity":
                # The odometry has turned the velocity into body axes with an orientation that errs.
                turned = self.settings.odometry.orientation_noise
                noise = norm(measured)[:, None] * (_USUAL_ORIENTATION_NOISE if turned is None else turned)
        slope = slope_between_readings(trajectory, readings, vector.value)
        return Residual(measured - vector.value, vector.partials, slope, noise)

    def base_rates(self, configuration: Configuration) -> Observed | None:
        if not (self._in_body and (readings := configuration.span.readings.get("angular_velocity"))):
            return None
        mount = configuration.mount("angular_velocity")
        return Observed(readings.node, apply(mount.rotation, readings.value) - mount.angular_velocity)

    def centre_motion(self, start: Start) -> tuple[Array | None, Array | None]:
        if not (readings := start.span.readings.get("linear_velocity")):
            return None, None
        axes = self._to_world(start.span, readings)
        if self._in_body:
            axes = start.rotation[readings.node] @ start.configuration.mount("linear_velocity").rotation
        return None, median(apply(axes, readings.value))
