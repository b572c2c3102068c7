"""The Earth's gravity gradient."""

from spaceid_ros.errors import InputError
from spaceid_ros.estimation.dynamics.effector import Effector, Load, LoadPartials
from spaceid_ros.estimation.dynamics.partials import Partials, Quantity
from spaceid_ros.estimation.dynamics.shooting import Midpoints, between
from spaceid_ros.model import orbit
from spaceid_ros.model.momentum import times_tensor
from spaceid_ros.model.spatial import Array, apply, cross, skew, transposed
from spaceid_ros.signals.samples import SECOND


class GravityGradient(Effector):
    """The torque 3 (μ / r³) z × I z, with the zenith z. In an orbiting frame, also the tidal acceleration."""

    def is_used(self) -> bool:
        settings = self.settings
        if settings.orbit.rate and (not settings.odometry.topic or settings.table.enabled):
            raise InputError("'orbit.rate' needs the base's pose on 'odometry.topic', and no 'table.enabled'.")
        if settings.orbit.position or settings.orbit.velocity:
            orbit.check_state(settings.orbit)
            if settings.orbit.rate or settings.odometry.topic or settings.table.enabled or not settings.attitude.topic:
                raise InputError(
                    "'orbit.position' needs 'attitude.topic' in the same inertial frame, and goes with none of "
                    "'orbit.rate', 'odometry.topic' and 'table.enabled'."
                )
        return settings.orbit.is_given

    def _field(self, at: Midpoints) -> tuple[Array, Array]:
        """Return the zenith in world axes, and 3 μ / r³."""
        if self not in at.memo:
            zenith, gradient = orbit.gravity_field(self.settings.orbit, between(at.span.stamps / SECOND), at.clock)
            at.memo[self] = zenith, 3 * gradient
        return at.memo[self]

    def load(self, at: Midpoints) -> Load:
        zenith, strength = self._field(at)
        inertia = at.rotation @ at.body.locked_inertia @ transposed(at.rotation)
        acceleration = apply(orbit.tidal_tensor(self.settings.orbit, at.clock), at.position)
        return Load(strength[:, None] * cross(zenith, apply(inertia, zenith)), acceleration)

    def load_partials(self, at: Midpoints) -> LoadPartials:
        zenith, strength = self._field(at)
        inertia = at.rotation @ at.body.locked_inertia @ transposed(at.rotation)
        by_attitude = inertia @ skew(zenith) - skew(apply(inertia, zenith))
        by_inertia = at.rotation @ times_tensor(apply(transposed(at.rotation), zenith))
        torque = skew(zenith) @ Partials({Quantity.ATTITUDE: by_attitude, Quantity.LOCKED_INERTIA: by_inertia})
        acceleration = Partials()
        if self.settings.orbit.rate:
            acceleration[Quantity.POSITION] = orbit.tidal_tensor(self.settings.orbit, at.clock)
        return LoadPartials(torque.scaled(strength), acceleration)
