"""An accelerometer."""

from collections.abc import Iterator

import numpy as np

from spaceid_ros.errors import InputError
from spaceid_ros.estimation.components.offset import Offset
from spaceid_ros.estimation.components.sensors.frame import MOUNT_LIMITS, Frame
from spaceid_ros.estimation.components.sensors.triad import Triad
from spaceid_ros.estimation.dynamics.component import Extra, Linear, Setup
from spaceid_ros.estimation.dynamics.sensor import Residual, Sensor
from spaceid_ros.estimation.dynamics.shooting import Trajectory
from spaceid_ros.estimation.dynamics.variables import ProcessNoise, Variable
from spaceid_ros.model import orbit
from spaceid_ros.model.spatial import apply
from spaceid_ros.signals.span import Readings

_SETTLING = 3.0  # times the lag's tolerance, after which a switched thruster has reached its thrust


class Accelerometer(Sensor):
    """The force form: it reads its change of velocity up to the next node, less the gravity gradient."""

    channels = ("acceleration",)
    section = "imu"
    needs_close_start = True
    _triad = Triad("acceleration", "the accelerometer", "acceleration", "m/s²")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        metres = self.settings.tolerance.sigma("accelerometer_position")
        self._mount = Offset("accelerometer_mount", "the accelerometer", metres, 0.0, "acceleration", MOUNT_LIMITS)

    def is_used(self) -> bool:
        stated = self.settings.imu.acceleration_noise is not None
        if stated and self.settings.table.enabled:
            raise InputError("On a table the accelerometer reads gravity. Leave out 'imu.acceleration_noise'.")
        return stated and super().is_used()

    def variables(self) -> Iterator[Variable]:
        yield from super().variables()
        yield from self._mount.variables()
        entry = self.settings.tolerance.sigma("accelerometer_scale")
        yield from self._triad.variables(entry, entry, self.settings.imu.acceleration_bias)

    def extras(self) -> Iterator[Extra]:
        yield from self._triad.extras()

    def process_noises(self) -> Iterator[ProcessNoise]:
        yield self._triad.process_noise(self.settings.imu.acceleration_bias)

    def predict(self, trajectory: Trajectory, channel: str, readings: Readings) -> Residual:
        span = trajectory.span
        nodes = readings.node
        now = Frame(trajectory, channel, nodes, self._mount)
        then = Frame(trajectory, channel, nodes + 1, self._mount)
        instant = span.steps[nodes]
        felt = (then.velocity.value - now.velocity.value) / instant[:, None]
        partials = (then.velocity.partials.ahead() - now.velocity.partials).scaled(1 / instant)
        if self.settings.orbit.rate:
            gradient = orbit.tidal_tensor(self.settings.orbit, span.clock[nodes])
            felt = felt - apply(gradient, now.position.value)
            partials -= gradient @ now.position.partials
        predicted, partials = self._triad.reading(trajectory, nodes, now.in_own_axes(Linear(felt, partials)))
        # The thrust's lag is modelled in the impulse, which says nothing of the force just after a switch.
        unsettled = span.since_switch[nodes] < _SETTLING * self.settings.tolerance.sigma("thruster_lag")
        return Residual(readings.value - predicted, partials, 0 * predicted, np.where(unsettled, np.inf, 0.0)[:, None])
