"""Parts that the URDF holds still, but that sway: solar panels and sloshing fuel.

Each mode hides a momentum ẏ from the rigid robot, with ÿ + 2 ζ Ω ẏ + Ω² y = −K u̇. Here u is the twist that the base
would have if the robot were rigid, and the symmetric K is the mode's effective mass. A full K lets one frequency stand
for several modes, as for two panels alike. Lengths and masses are in units of the robot's, so K has no unit.
That mass is the fit's own: in kilograms, a mode's ringing would reward the fit for shrinking the whole robot.
"""

from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation.dynamics.component import Extra, Linear, Setup
from spaceid_ros.estimation.dynamics.mass_model import MassModel
from spaceid_ros.estimation.dynamics.partials import Partials
from spaceid_ros.estimation.dynamics.shooting import Configuration, Trajectory
from spaceid_ros.estimation.dynamics.variables import Constant, ProcessNoise, State, Variable
from spaceid_ros.model.body_partials import BodyPartials
from spaceid_ros.model.spatial import Array, apply, cross, transposed

MOST_RINGING = 0.03  # rad/s; a part that sways more is no soft mode, but an outside force
MOST_MASS = 0.3  # the same for each entry of K
_LEAST_MASS = 0.002  # its prior sigma, which grows where the data ask for it
_FREQUENCY_SIGMA = 0.1  # of the frequency
_DAMPING = 0.03  # of critical: the prior for a panel or a slosh,
_DAMPING_SIGMA = 0.05  # and its sigma
_DAMPING_RANGE = -0.05, 0.9  # the fit may pass zero, and a mode must still oscillate
_MOST_WALK = 1e-3  # rad/s per √s of noise that may drive a mode; more would reach `MOST_RINGING` in minutes
_STEP = 1e-6  # of the frequency and the damping, for their derivatives
_ROWS, _COLUMNS = np.triu_indices(6)
_SYMMETRIC = np.zeros((len(_ROWS), 6, 6))
_SYMMETRIC[np.arange(len(_ROWS)), _ROWS, _COLUMNS] = 1.0
_SYMMETRIC[np.arange(len(_ROWS)), _COLUMNS, _ROWS] = 1.0


class Names(NamedTuple):
    """The variables of one mode. Its state is z = ẏ + (ζ Ω + i Ω_d) y, real part first, and ż = λ z − K u̇."""

    frequency: str
    damping: str
    mass: str
    state: str


def names_of(index: int) -> Names:
    """Return the names of a mode's variables."""
    return Names(*(f"mode{index + 1}.{part}" for part in Names._fields))


class SoftModes(MassModel):
    """The derivatives leave out how u depends on the other variables, which is smaller by the factor K."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._modes = [names_of(index) for index in range(len(setup.modes))]
        self._radius = float(np.sqrt(setup.sizes[4] / setup.sizes[0]))

    def is_used(self) -> bool:
        return bool(self._modes)

    def variables(self) -> Iterator[Variable]:
        source = "the soft modes"
        for names, (frequency, ringing) in zip(self._modes, self.setup.modes, strict=True):
            yield Constant(names.frequency, "Hz", _FREQUENCY_SIGMA * frequency, ("",), frequency, source)
            yield Constant(names.damping, "", _DAMPING_SIGMA, ("",), _DAMPING, source)
            yield Constant(
                names.mass,
                "",
                _LEAST_MASS,
                [str(each) for each in range(len(_ROWS))],
                source=source,
                group=names.mass,
                limit=MOST_MASS,
                always_grows=True,
            )
            yield State(names.state, "rad/s", ringing, [str(each) for each in range(12)])

    def extras(self) -> Iterator[Extra]:
        yield from (Extra(name, (name,)) for names in self._modes for name in (names.frequency, names.damping))

    def process_noises(self) -> Iterator[ProcessNoise]:
        for names in self._modes:
            yield ProcessNoise(names.state, names.state, "the soft modes", highest=_MOST_WALK)

    def swaying_terms(self, trajectory: Trajectory) -> Array:
        arm = -trajectory.centre
        swing = cross(trajectory.rate, arm) - trajectory.centre_velocity
        velocity = trajectory.velocity + apply(trajectory.rotation, swing)
        kicks = apply(transposed(trajectory.midpoints.rotation), np.diff(velocity, axis=0)) / self._radius
        trajectory.memo[self] = np.hstack([kicks, np.diff(trajectory.rate, axis=0)])
        return np.sum([self._motion(trajectory, names)[:, :16] for names in self._modes], axis=0)

    def _response(
        self, configuration: Configuration, names: Names, change: tuple[float, float] = (0, 0)
    ) -> tuple[complex, Array, Array]:
        """Return a mode's pole, and its free and forced response. `change` is to its frequency and damping."""
        span = configuration.span
        values = configuration.values
        rate = 2 * np.pi * (values[names.frequency][0] + change[0])
        damping = float(np.clip(values[names.damping][0] + change[1], *_DAMPING_RANGE))
        pole = rate * complex(-damping, np.sqrt(1 - damping**2))
        decay = np.exp(pole * span.elapsed)
        exponents = pole * np.maximum(span.steps[:-1], 1e-12)
        kicks = configuration.memo[self] * (np.expm1(exponents) / exponents / decay[1:])[:, None]
        return pole, decay, decay[:, None] * (span.accumulated(kicks.real) + 1j * span.accumulated(kicks.imag))

    def _motion(self, configuration: Configuration, names: Names, change: tuple[float, float] = (0, 0)) -> Array:
        """Return a mode's sixteen terms and twelve states at each node."""
        pole, decay, forced = self._response(configuration, names, change)
        start = configuration.state(names.state)
        effective_mass = np.tensordot(configuration.values[names.mass], _SYMMETRIC, 1)
        states = decay[:, None] * (start[:, :6] + 1j * start[:, 6:]) - forced @ effective_mass
        return self._outputs(states[:, :, None], pole, configuration)[:, :, 0]

    def _outputs(self, complex_states: Array, pole: complex, configuration: Configuration) -> Array:
        """Return the terms and the real states for columns of z: (nodes, 6, k) gives (nodes, 28, k)."""
        moment = configuration.rigid_terms[:, 0, None, None] * self._radius
        rates = (pole * complex_states).imag / pole.imag
        found = np.zeros((len(complex_states), 28, complex_states.shape[2]))
        found[:, 1:4] = moment * complex_states[:, :3].imag / pole.imag
        found[:, 10:13] = moment * rates[:, :3]
        found[:, 13:16] = moment * self._radius * rates[:, 3:]
        found[:, 16:22] = complex_states.real
        found[:, 22:] = complex_states.imag
        return found

    def _linearised(self, configuration: Configuration, names: Names) -> Linear:
        if names not in configuration.memo:
            value = self._motion(configuration, names)
            pole, decay, forced = self._response(configuration, names)
            by_state = self._outputs(decay[:, None, None] * np.hstack([np.eye(6), 1j * np.eye(6)]), pole, configuration)
            by_mass = self._outputs(-np.tensordot(forced, _SYMMETRIC.T, 1), pole, configuration)
            partials = Partials({names.state: by_state, names.mass: by_mass})
            for name, change in ((names.frequency, (_STEP, 0.0)), (names.damping, (0.0, _STEP))):
                partials[name] = (self._motion(configuration, names, change) - value)[:, :, None] / _STEP
            configuration.memo[names] = Linear(value, partials)
        return configuration.memo[names]

    def body_partials(
        self, configuration: Configuration, at: BodyPartials, wanted: Container[str]
    ) -> Iterator[tuple[str, Array]]:
        for names in self._modes if self in configuration.memo else ():
            partials = self._linearised(configuration, names).partials
            yield from ((name, at.of_terms(partials[name][at.instants, :16])) for name in names)

    def increments(self, trajectory: Trajectory) -> dict[str, Linear]:
        ends = trajectory.span.lasts
        found = {}
        for names in self._modes:
            value, partials = self._linearised(trajectory, names)
            at_ends = Partials({name: block[ends, 16:] for name, block in partials.items()})
            change = value[ends, 16:] - trajectory.knot(names.state)
            found[names.state] = Linear(change, at_ends - Partials({names.state: np.eye(12)}))
        return found
