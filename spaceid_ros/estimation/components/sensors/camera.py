"""A camera that watches a free target."""

from collections.abc import Iterator

from spaceid_ros.estimation.components.offset import Offset
from spaceid_ros.estimation.components.sensors.frame import MOUNT_LIMITS, Frame
from spaceid_ros.estimation.components.sensors.triad import SCALE_LIMIT
from spaceid_ros.estimation.dynamics.component import Extra, Linear, Setup
from spaceid_ros.estimation.dynamics.floating_base import ANY_ATTITUDE, POSITION, VELOCITY
from spaceid_ros.estimation.dynamics.initialisation import Start
from spaceid_ros.estimation.dynamics.partials import Partials
from spaceid_ros.estimation.dynamics.sensor import Observed, Residual, Sensor, differenced
from spaceid_ros.estimation.dynamics.shooting import Configuration, Trajectory
from spaceid_ros.estimation.dynamics.variables import Constant, ProcessNoise, State, Variable
from spaceid_ros.estimation.significance import VAGUE
from spaceid_ros.model.spatial import EYE, apply, cross, exp, left_jacobian, log, middle_rotation, skew, transposed
from spaceid_ros.signals.robust import FIRST_GUESS_READINGS, median
from spaceid_ros.signals.span import Readings

_RANGE = "camera_range"
_ATTITUDE = "target_attitude"
_SPIN = "target_spin"
TARGET_CENTRE = "target_centre"
_VELOCITY = "target_velocity"
_MARKER = "target_marker"  # from the target's centre to the frame that the camera reports, in that frame's axes
_MEMORY = 10.0  # s: a target that has not been seen for this long is taken as a new one
_SPIN_SIGMA = 0.1  # rad/s: the prior sigma of a target that has not been seen yet, as are the next two
_DRIFT_SIGMA = 1.0  # m/s against the robot
_MARKER_SIGMA = 1.0  # m from its centre to its marker


class Camera(Sensor):
    """It reads the target's pose in its frame. The target spins steadily about its centre, which drifts steadily."""

    channels = ("camera_orientation", "camera_position")
    section = "camera"
    needs_short_start = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        metres = self.settings.tolerance.sigma("camera_position")
        radians = self.settings.tolerance.sigma("camera_rotation")
        self._mount = Offset("camera_mount", "the camera's mount", metres, radians, "camera", MOUNT_LIMITS)

    def variables(self) -> Iterator[Variable]:
        yield from super().variables()
        yield from self._mount.variables()
        yield Constant(
            _RANGE,
            "",
            self.settings.tolerance.sigma("camera_range"),
            ("",),
            source="the camera's range",
            group="camera",
            describe=lambda values: f"the camera reads {1 + values[_RANGE][0]:.3g} of the true range",
            limit=SCALE_LIMIT,
        )
        yield State(_ATTITUDE, "rad", ANY_ATTITUDE, diffuse=True, rotation=True)
        yield State(_SPIN, "rad/s", _SPIN_SIGMA)
        yield State(TARGET_CENTRE, "m", VAGUE, diffuse=True)
        yield State(_VELOCITY, "m/s", _DRIFT_SIGMA, diffuse=True)
        yield State(_MARKER, "m", _MARKER_SIGMA)

    def extras(self) -> Iterator[Extra]:
        yield from super().extras()
        yield Extra(_RANGE, (_RANGE,), is_gain=True)

    def process_noises(self) -> Iterator[ProcessNoise]:
        yield ProcessNoise("tumble", _SPIN, "the target's tumbling")

    def increments(self, trajectory: Trajectory) -> dict[str, Linear]:
        seconds = trajectory.span.durations
        return {
            state: Linear(seconds[:, None] * trajectory.knot(rate), Partials({rate: EYE}).scaled(seconds))
            for state, rate in ((_ATTITUDE, _SPIN), (TARGET_CENTRE, _VELOCITY))
        }

    def predict(self, trajectory: Trajectory, channel: str, readings: Readings) -> Residual:
        nodes = readings.node
        camera = Frame(trajectory, channel, nodes, self._mount)
        to_camera = transposed(camera.attitude.value)
        elapsed = trajectory.span.elapsed[nodes, None]
        spin = trajectory.state(_SPIN, nodes)
        turn = exp(elapsed * spin)
        attitude = turn @ exp(trajectory.state(_ATTITUDE, nodes))
        d_attitude = Partials({_ATTITUDE: turn, _SPIN: elapsed[:, :, None] * left_jacobian(elapsed * spin)})
        if channel == "camera_orientation":
            error = log(readings.value @ transposed(to_camera @ attitude))
            slope = apply(to_camera, spin - camera.angular_velocity.value)
            return Residual(error, to_camera @ (d_attitude - camera.attitude.partials), slope)
        marker = apply(attitude, trajectory.state(_MARKER, nodes))
        velocity = trajectory.state(_VELOCITY, nodes)
        sight = trajectory.state(TARGET_CENTRE, nodes) + elapsed * velocity + marker - camera.position.value
        d_target = Partials({TARGET_CENTRE: EYE, _VELOCITY: elapsed[:, :, None] * EYE, _MARKER: attitude})
        seen, partials = camera.in_own_axes(
            Linear(sight, d_target - skew(marker) @ d_attitude - camera.position.partials)
        )
        scale = 1 + trajectory.values[_RANGE][0]
        partials = partials.scaled(scale) + Partials({_RANGE: seen[:, :, None]})
        closing = velocity + cross(spin, marker) - camera.velocity.value
        slope = scale * apply(to_camera, closing - cross(camera.angular_velocity.value, sight))
        return Residual(readings.value - scale * seen, partials, slope)

    def base_rates(self, configuration: Configuration) -> Observed | None:
        """Return the base's angular velocity as the sightings show it, if the target does not turn."""
        if not (seen := configuration.span.readings.get("camera_orientation")):
            return None
        in_target = transposed(configuration.mount("camera_orientation").rotation @ seen.value)
        return differenced(Observed(seen.node, in_target), configuration.span.clock)

    def initialise(self, start: Start) -> None:
        span = start.span
        if start.afresh or ("camera_position" in span.readings and start.silence("camera_position") > _MEMORY):
            self._find_target(start)
        times = (span.clock[span.firsts] - span.clock[0])[:, None]
        start.knots(_ATTITUDE)[:] = log(exp(times * start.knots(_SPIN)) @ exp(start.knots(_ATTITUDE)))
        start.knots(TARGET_CENTRE)[:] += times * start.knots(_VELOCITY)

    def _find_target(self, start: Start) -> None:
        configuration = start.configuration
        start.knots(_SPIN)[:] = 0.0
        start.knots(_MARKER)[:] = 0.0
        start.knots(_VELOCITY)[:] = start.knots(VELOCITY)[0]
        if seen := start.span.readings.get("camera_orientation"):
            attitudes = start.rotation[seen.node] @ configuration.mount("camera_orientation").rotation @ seen.value
            start.knots(_ATTITUDE)[:] = log(middle_rotation(attitudes[:FIRST_GUESS_READINGS]))
        if seen := start.span.readings.get("camera_position"):
            mount = configuration.mount("camera_position")
            in_base = mount.position - configuration.centre[seen.node] + apply(mount.rotation, seen.value)
            sight = median(apply(start.rotation[seen.node], in_base)[:FIRST_GUESS_READINGS])
            start.knots(TARGET_CENTRE)[:] = start.knots(POSITION)[0] + sight
        for name in (_ATTITUDE, _SPIN, TARGET_CENTRE, _VELOCITY, _MARKER):
            start.restart(name)
