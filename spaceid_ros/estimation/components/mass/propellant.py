"""The propellant that leaves the base as the thrusters fire."""

from collections.abc import Container, Iterator

import numpy as np

from spaceid_ros.estimation.components.mass.unknown_links import LINEAR_LABELS
from spaceid_ros.estimation.dynamics.component import Linear, Setup
from spaceid_ros.estimation.dynamics.floating_base import MOMENTUM, POSITION, VELOCITY
from spaceid_ros.estimation.dynamics.mass_model import MassModel
from spaceid_ros.estimation.dynamics.partials import Partials
from spaceid_ros.estimation.dynamics.shooting import Configuration, Trajectory
from spaceid_ros.estimation.dynamics.variables import (
    Constant,
    ProcessNoise,
    Restart,
    State,
    Values,
    Variable,
    white_noise,
)
from spaceid_ros.model import inertial
from spaceid_ros.model.body_partials import BodyPartials
from spaceid_ros.model.spatial import Array, skew

_SPENT = "spent_impulse"
_USE = "propellant_use"
_SURPLUS = "propellant_surplus"  # the part by which one interval uses more than its impulse says
_USUAL_USE = 1e-3  # kg per N s, between that of cold gas and that of hydrazine
_MOST_USE = 0.01  # kg per N s
_SCATTER = 0.5  # √s: the part by which a second of firing may use more or less, with short pulses or a leak
_LEAST_LEVELS = np.array([0.8, *[0.2] * 9])  # an ideal robot may burn fuel too, from a tank near its centre


class Propellant(MassModel):
    """The base's π changes in proportion to the impulse that has been commanded, with some scatter.

    The constant is that change per N s, in the terms of the base's values, with its mass in kg as the unit. The base
    loses the mass between shooting intervals, which leaves its velocity as it is.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._base = setup.robot.base_link
        values = inertial.to_values(setup.guesses.get(self._base, setup.robot.links[self._base].linear))
        self._has_mass = values[0] > 0
        self._by_use = inertial.linear_jacobian(values) * inertial.sizes(values) / (values[0] or 1.0)

    def is_used(self) -> bool:
        may_change = self._base in self.settings.identify or self.settings.tolerance.level > 0
        return bool(self.settings.thrusters.topic and may_change and self._has_mass)

    def variables(self) -> Iterator[Variable]:
        sigma = _USUAL_USE * np.maximum(self.settings.tolerance.level, _LEAST_LEVELS)
        yield Constant(
            _USE,
            "kg/N s",
            sigma,
            LINEAR_LABELS,
            source="the propellant used",
            group=_USE,
            limit=_MOST_USE,
            always_grows=True,
        )
        yield State(_SPENT, "N s", 0.0, ("",), Restart.NEVER)
        yield State(_SURPLUS, "", 0.0, ("",), correlation_time=0.0)

    def process_noises(self) -> Iterator[ProcessNoise]:
        yield ProcessNoise(_SURPLUS, _SURPLUS, "the propellant used", _SCATTER, _SCATTER, white_noise)

    def added_terms(self, configuration: Configuration) -> Array:
        change = np.r_[self._by_use @ configuration.values[_USE], np.zeros(6)]
        return configuration.state(_SPENT) * change

    def body_partials(
        self, configuration: Configuration, at: BodyPartials, wanted: Container[str]
    ) -> Iterator[tuple[str, Array]]:
        by_use = np.vstack([self._by_use, np.zeros((6, 10))])
        yield _SPENT, at.of_terms(by_use @ configuration.values[_USE][:, None])
        if _USE in wanted:
            yield _USE, at.of_terms(by_use) * configuration.state(_SPENT, at.instants)[:, 0]

    def increments(self, trajectory: Trajectory) -> dict[str, Linear]:
        span = trajectory.span
        ends = span.lasts
        body = trajectory.body.select(ends)
        rotation = trajectory.rotation[ends]
        rate = trajectory.rate[ends]
        centre, centre_velocity = body.centre_sensitivity()
        by_terms = {
            MOMENTUM: rotation @ body.momentum_sensitivity(rate),
            POSITION: rotation @ centre,
            VELOCITY: rotation @ (skew(rate) @ centre + centre_velocity),
        }
        commanded = span.impulses[:, None]
        spent = commanded * (1 + trajectory.knot(_SURPLUS))
        found = {_SPENT: Linear(spent, Partials({_SURPLUS: commanded[:, :, None]}))}
        for name, sensitivity in by_terms.items():
            per_use = sensitivity[:, :, :10] @ self._by_use
            per_impulse = per_use @ trajectory.values[_USE]
            partials = {_USE: spent[:, :, None] * per_use, _SURPLUS: (commanded * per_impulse)[:, :, None]}
            found[name] = Linear(spent * per_impulse, Partials(partials.items()))
        return found

    def inertials(self, link: str, values: Values) -> Linear | None:
        if link != self._base:
            return None
        by_use = values[_SPENT] * self._by_use
        by_spent = self._by_use @ values[_USE][:, None]
        return Linear(by_use @ values[_USE], Partials({_USE: by_use, _SPENT: by_spent}))
