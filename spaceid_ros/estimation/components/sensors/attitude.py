"""A sensor of attitude alone, such as a star tracker."""

from collections.abc import Iterator

import numpy as np

from spaceid_ros.estimation.components.offset import Offset
from spaceid_ros.estimation.components.sensors.frame import MOUNT_LIMITS, Frame
from spaceid_ros.estimation.dynamics.component import Setup
from spaceid_ros.estimation.dynamics.floating_base import ANY_ATTITUDE
from spaceid_ros.estimation.dynamics.initialisation import Start
from spaceid_ros.estimation.dynamics.partials import Partials
from spaceid_ros.estimation.dynamics.sensor import Observed, Residual, Sensor, differenced
from spaceid_ros.estimation.dynamics.shooting import Configuration, Trajectory
from spaceid_ros.estimation.dynamics.variables import State, Variable
from spaceid_ros.model.spatial import EYE, Array, exp, log, middle_rotation, transposed
from spaceid_ros.signals.robust import FIRST_GUESS_READINGS
from spaceid_ros.signals.span import Readings

_REFERENCE = "attitude_reference"


class StarTracker(Sensor):
    """It reads the rotation from its frame to an inertial one. The residual is in its own axes, as its noise is.

    That inertial frame is the world, unless odometry sets the world's axes. Then the turn between the two is a state.
    """

    channels = ("attitude",)
    section = "attitude"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        radians = self.settings.tolerance.sigma("attitude_rotation")
        self._mount = Offset("attitude_mount", "the star tracker's mount", 0.0, radians, "attitude", MOUNT_LIMITS)
        self._sets_world = not self.settings.odometry.topic
        self.orienting = self.channels if self._sets_world else ()

    def variables(self) -> Iterator[Variable]:
        yield from super().variables()
        yield from self._mount.variables()
        if not self._sets_world:
            yield State(_REFERENCE, "rad", ANY_ATTITUDE, diffuse=True, rotation=True)

    def predict(self, trajectory: Trajectory, channel: str, readings: Readings) -> Residual:
        frame = Frame(trajectory, channel, readings.node, self._mount)
        rotation, partials = frame.attitude
        measured = readings.value
        if not self._sets_world:
            measured = exp(trajectory.state(_REFERENCE, readings.node)) @ measured
            partials -= Partials({_REFERENCE: EYE})
        to_frame = transposed(rotation)
        return Residual(log(to_frame @ measured), to_frame @ partials, frame.own_rate.value)

    def _in_reference(self, configuration: Configuration) -> Observed | None:
        if not (readings := configuration.span.readings.get("attitude")):
            return None
        return Observed(readings.node, readings.value @ transposed(configuration.mount("attitude").rotation))

    def base_rotations(self, configuration: Configuration) -> Observed | None:
        return self._in_reference(configuration) if self._sets_world else None

    def base_rates(self, configuration: Configuration) -> Observed | None:
        return differenced(self._in_reference(configuration), configuration.span.clock)

    def initialise(self, start: Start) -> None:
        seen = self._in_reference(start.configuration)
        if self._sets_world or seen is None or start.silence("attitude") < np.inf:
            return
        first = slice(FIRST_GUESS_READINGS)
        turns: Array = start.rotation[seen.nodes[first]] @ transposed(seen.values[first])
        start.knots(_REFERENCE)[:] = log(middle_rotation(turns))
        start.restart(_REFERENCE)
