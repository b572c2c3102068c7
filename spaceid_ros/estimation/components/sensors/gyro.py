"""A gyro."""

from collections.abc import Iterator

from spaceid_ros.devices.imu import GYRO_SCALE
from spaceid_ros.estimation.components.sensors.frame import Frame
from spaceid_ros.estimation.components.sensors.triad import Triad
from spaceid_ros.estimation.dynamics.component import Extra
from spaceid_ros.estimation.dynamics.sensor import Observed, Residual, Sensor, slope_between_readings
from spaceid_ros.estimation.dynamics.shooting import Configuration, Trajectory
from spaceid_ros.estimation.dynamics.variables import ProcessNoise, Variable
from spaceid_ros.model.spatial import apply
from spaceid_ros.signals.span import Readings

_MOST_GROWTH = 10.0  # of the bias's walk: a quicker one would hide a wrong model


class Gyro(Sensor):
    """It reads the angular velocity of its frame. Its misalignment includes that of its mount."""

    channels = ("gyro",)
    section = "imu"
    wander = 0.5  # its bias is modelled
    _triad = Triad("gyro", "the gyro", "rate", "rad/s")

    def variables(self) -> Iterator[Variable]:
        yield from super().variables()
        imu = self.settings.imu
        tolerance = self.settings.tolerance
        scale = tolerance.of(GYRO_SCALE, imu.scale_sigma)
        yield from self._triad.variables(scale, tolerance.sigma("gyro_misalignment"), imu.bias)

    def extras(self) -> Iterator[Extra]:
        yield from super().extras()
        yield from self._triad.extras()

    def process_noises(self) -> Iterator[ProcessNoise]:
        tolerance = self.settings.tolerance
        growth = _MOST_GROWTH if tolerance.level else 1.0
        yield self._triad.process_noise(self.settings.imu.bias, tolerance.sigma("gyro_bias_walk"), growth)

    def predict(self, trajectory: Trajectory, channel: str, readings: Readings) -> Residual:
        rate = Frame(trajectory, channel, readings.node).own_rate
        predicted, partials = self._triad.reading(trajectory, readings.node, rate)
        return Residual(readings.value - predicted, partials, slope_between_readings(trajectory, readings, predicted))

    def base_rates(self, configuration: Configuration) -> Observed | None:
        if not (readings := configuration.span.readings.get("gyro")):
            return None
        mount = configuration.mount("gyro")
        rates = self._triad.corrected(readings.value, configuration.values)
        return Observed(readings.node, apply(mount.rotation, rates) - mount.angular_velocity)
