"""A spherical air bearing, on which the base turns about its own origin."""

from collections.abc import Iterator

import numpy as np

from spaceid_ros.errors import InputError
from spaceid_ros.estimation.components.effectors.table import GRAVITY
from spaceid_ros.estimation.dynamics.component import Extra, Setup
from spaceid_ros.estimation.dynamics.effector import Effector, Load, LoadPartials
from spaceid_ros.estimation.dynamics.partials import Partials, Quantity
from spaceid_ros.estimation.dynamics.shooting import Midpoints
from spaceid_ros.estimation.dynamics.variables import Constant, Scope, Variable
from spaceid_ros.model.spatial import EYE, Array, apply, cross, skew

_GRAVITY_SIGMA = 0.015  # m/s², from the equator to the poles
_ANCHOR = 1e7  # times the robot's mass. The pivot's effect is right to one part in this many.
_DOWN = "bearing_gravity"
_DRAG = "bearing_drag"
_TURBINE = "bearing_turbine"


class AirBearing(Effector):
    """The torque about the pivot is m c × g, less a viscous drag, plus that of uneven air about the vertical.

    The pivot is a huge mass at the base's origin, which has no weight. The robot then turns about that point with the
    inertia that it has there, however far off its own centre of mass is, and the first moment m c stays its own.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.anchor = _ANCHOR * setup.sizes[0]

    def is_used(self) -> bool:
        settings = self.settings
        if not settings.bearing.enabled:
            return False
        floating = settings.table.enabled or settings.orbit.is_given or settings.method != "window"
        feels_place = any(channel.unit.startswith("m") for each in settings.sensors for channel in each.channels)
        if floating or feels_place or not settings.attitude.topic:
            raise InputError(
                "'bearing.enabled' needs 'attitude.topic', in a frame whose z axis is up. It goes with no table, "
                "orbit, odometry, camera or accelerometer, and only with 'method: window'."
            )
        return True

    def variables(self) -> Iterator[Variable]:
        bearing = self.settings.bearing
        sigma = np.array([bearing.tilt * GRAVITY, bearing.tilt * GRAVITY, _GRAVITY_SIGMA])
        down = np.array([0.0, 0.0, -GRAVITY])
        yield Constant(_DOWN, "m/s²", sigma, nominal=down, source="the vertical, and gravity", scope=Scope.RECORDING)
        yield Constant(_DRAG, "1/s", bearing.drag, ("rate",), source="the bearing's drag", scope=Scope.RECORDING)
        yield Constant(
            _TURBINE, "N m", bearing.torque, ("z",), source="the bearing's own torque", scope=Scope.RECORDING
        )

    def extras(self) -> Iterator[Extra]:
        yield Extra("bearing.drag", (_DRAG,))
        yield Extra("bearing.torque", (_TURBINE,))

    def _moment_and_braking(self, at: Midpoints) -> tuple[Array, Array]:
        """Return, in world axes, the first moment m c, and the drag's torque at a decay rate of one."""
        moment = at.body.mass[:, None] * apply(at.rotation, at.centre)
        return moment, -at.body.mean_moment[:, None] * apply(at.rotation, at.rate)

    def load(self, at: Midpoints) -> Load:
        moment, braking = self._moment_and_braking(at)
        torque = cross(moment, at.values[_DOWN]) + at.values[_DRAG] * braking + at.values[_TURBINE] * EYE[2]
        return Load(torque, 0 * torque)

    def load_partials(self, at: Midpoints) -> LoadPartials:
        moment, braking = self._moment_and_braking(at)
        mass = at.body.mass[:, None, None]
        d_moment = {
            Quantity.ATTITUDE: -skew(moment),
            Quantity.CENTRE: mass * at.rotation,
            Quantity.MASS: moment[:, :, None] / mass,
        }
        d_braking = {
            Quantity.ATTITUDE: -skew(braking),
            Quantity.RATE: -at.body.mean_moment[:, None, None] * at.rotation,
            Quantity.LOCKED_INERTIA: braking[:, :, None] * at.body.log_moment_sensitivity()[:, None],
        }
        torque = -skew(at.values[_DOWN]) @ Partials(d_moment.items())
        torque += Partials(d_braking.items()).scaled(at.values[_DRAG][0])
        torque += Partials({_DOWN: skew(moment), _DRAG: braking[:, :, None], _TURBINE: EYE[:, 2:]})
        return LoadPartials(torque, Partials())
