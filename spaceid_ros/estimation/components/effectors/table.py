"""An air-bearing table's tilt and drag."""

from collections.abc import Iterator

import numpy as np

from spaceid_ros.estimation.dynamics.component import Extra
from spaceid_ros.estimation.dynamics.effector import Effector, Load, LoadPartials
from spaceid_ros.estimation.dynamics.partials import Partials, Quantity
from spaceid_ros.estimation.dynamics.shooting import Midpoints
from spaceid_ros.estimation.dynamics.variables import Constant, Scope, Variable
from spaceid_ros.model.spatial import EYE, Array, apply, cross, skew

GRAVITY = 9.81  # m/s²
_TILT = "tilt"
_DRAG = "drag"


class AirTable(Effector):
    """The tilt is a steady acceleration. The drag is viscous, on the base: two rates at which speed and spin decay."""

    def is_used(self) -> bool:
        return self.settings.table.enabled

    def variables(self) -> Iterator[Variable]:
        table = self.settings.table
        yield Constant(_TILT, "m/s²", table.tilt * GRAVITY, source="the table's tilt", scope=Scope.RECORDING)
        yield Constant(
            _DRAG, "1/s", table.drag, ("linear", "angular"), source="the table's drag", scope=Scope.RECORDING
        )

    def extras(self) -> Iterator[Extra]:
        yield from (Extra(f"tilt.{axis}", (_TILT,), index) for index, axis in enumerate("xy"))
        yield from (Extra(f"drag.{kind}", (_DRAG,), index) for index, kind in enumerate(("linear", "angular")))

    @staticmethod
    def _motion(at: Midpoints) -> tuple[Array, Array, Array]:
        """Return, in world axes, the lever from the base to the centre of mass, its rate, and the base's spin."""
        lever = apply(at.rotation, at.centre)
        swing = apply(at.rotation, cross(at.rate, at.centre) + at.centre_velocity)
        return lever, swing, apply(at.rotation, at.rate)

    def load(self, at: Midpoints) -> Load:
        linear, angular = at.values[_DRAG]
        lever, swing, spin = self._motion(at)
        speed = at.velocity - swing
        torque = linear * at.body.mass[:, None] * cross(lever, speed) - angular * at.body.mean_moment[:, None] * spin
        return Load(torque, at.values[_TILT] - linear * speed)

    def load_partials(self, at: Midpoints) -> LoadPartials:
        linear, angular = at.values[_DRAG]
        lever, swing, spin = self._motion(at)
        speed = at.velocity - swing
        mass = at.body.mass
        moment = at.body.mean_moment
        d_lever = Partials({Quantity.ATTITUDE: -skew(lever), Quantity.CENTRE: at.rotation})
        d_spin = Partials({Quantity.ATTITUDE: -skew(spin), Quantity.RATE: at.rotation})
        d_local = {Quantity.RATE: -skew(at.centre), Quantity.CENTRE: skew(at.rate), Quantity.CENTRE_VELOCITY: EYE}
        d_speed = Partials({Quantity.VELOCITY: EYE, Quantity.ATTITUDE: skew(swing)})
        d_speed -= at.rotation @ Partials(d_local.items())
        torque = (skew(lever) @ d_speed - skew(speed) @ d_lever).scaled(linear * mass) - d_spin.scaled(angular * moment)
        turning = cross(lever, speed)
        braking = -moment[:, None] * spin
        torque[Quantity.MASS] = linear * turning[:, :, None]
        torque[Quantity.LOCKED_INERTIA] = angular * braking[:, :, None] * at.body.log_moment_sensitivity()[:, None]
        torque[_DRAG] = np.stack([mass[:, None] * turning, braking], axis=-1)
        acceleration = d_speed.scaled(-linear) + Partials({_TILT: EYE, _DRAG: np.stack([-speed, 0 * speed], axis=-1)})
        return LoadPartials(torque, acceleration)
