"""Magnetorquers, in the field that the magnetometer shows."""

from spaceid_ros.devices.magnetorquers import ROD_DIRECTION, ROD_GAIN, ROD_LAG
from spaceid_ros.errors import InputError
from spaceid_ros.estimation.components.effectors.commanded import Commanded, Tolerances
from spaceid_ros.estimation.components.sensors.magnetometer import magnetic_load, magnetic_partials
from spaceid_ros.estimation.dynamics.effector import Load, LoadPartials
from spaceid_ros.estimation.dynamics.partials import Partials
from spaceid_ros.estimation.dynamics.shooting import Midpoints


class Magnetorquers(Commanded):
    """The torque is m × B, for the dipole m that they deliver."""

    section = "magnetorquers"
    gives = "dipole"
    net = "command"
    net_axes = ("dipole_x", "dipole_y", "dipole_z")
    lag_limit = 2.0  # a period of slow telemetry, by which a command's stamp may be off
    common_limit = 0.8  # with reversed commands, a gain and an inertia that are both near zero fit best
    prefix = "magnetorquers."

    def is_used(self) -> bool:
        if super().is_used() and not self.settings.magnetometer.topic:
            raise InputError("The magnetorquers' torque depends on the field. Set 'magnetometer.topic' too.")
        return super().is_used()

    @property
    def tolerances(self) -> Tolerances:
        rods = self.settings.magnetorquers
        of = self.settings.tolerance.of
        direction = of(ROD_DIRECTION, rods.direction_sigma)
        return Tolerances(of(ROD_GAIN), of(ROD_GAIN, rods.gain_sigma), direction, of(ROD_LAG, rods.lag_sigma))

    def load(self, at: Midpoints) -> Load | None:
        return magnetic_load(at, self.delivered(at)) if at.span.firings_of(self.section) else None

    def load_partials(self, at: Midpoints) -> LoadPartials:
        if not at.span.firings_of(self.section):
            return LoadPartials(Partials(), Partials())
        by_dipole, partials = magnetic_partials(at, self.delivered(at))
        return LoadPartials(partials + self.delivered_partials(at, by_dipole), Partials())
