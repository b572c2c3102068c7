"""What is to be found: the components of the model, their variables, and each variable's place in the fit."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from typing import TypeVar

import numpy as np

from spaceid_ros.devices.base.commanded import Actuator, CommandedDevice
from spaceid_ros.errors import InputError, unknown
from spaceid_ros.estimation.dynamics.bodies import first_guess, variable_of
from spaceid_ros.estimation.dynamics.component import Component, Mode, Setup
from spaceid_ros.estimation.dynamics.effector import Effector
from spaceid_ros.estimation.dynamics.floating_base import FloatingBase
from spaceid_ros.estimation.dynamics.mass_model import MassModel
from spaceid_ros.estimation.dynamics.priors import stated_values
from spaceid_ros.estimation.dynamics.sensor import Sensor
from spaceid_ros.estimation.dynamics.variables import Constant, State, Values, Variable
from spaceid_ros.model import inertial
from spaceid_ros.model.kinematics import Kinematics
from spaceid_ros.model.momentum import momentum_basis, terms_of
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array, exp, log, transposed
from spaceid_ros.settings import Settings
from spaceid_ros.signals.span import Span

MAX_UNKNOWN_LINKS = 20  # the fit's time grows as the cube of their number
_POSES = 9  # in which a change of the robot's inertia is measured
V = TypeVar("V", bound=Variable)


def _places(variables: Iterable[Variable], start: int = 0) -> dict[str, slice]:
    places = {}
    for variable in variables:
        places[variable.name] = slice(start, start + len(variable))
        start += len(variable)
    return places


def _joined(parts: Iterable[Array]) -> Array:
    return np.concatenate([np.zeros(0), *parts])


class Problem:
    """The states x, which each shooting interval has its own values of, and the constants θ.

    A Jacobian has the columns of x and then those of θ. `place` gives a variable's entries in its own vector.
    The unknown links' π come last in θ, at `bodies`. Of the `kinds`, it has those that the settings call for.
    """

    def __init__(
        self,
        robot: Robot,
        settings: Settings,
        kinds: Sequence[type[Component]],
        actuators: Sequence[Actuator] | None = None,
        modes: Sequence[Mode] = (),
    ) -> None:
        _check(robot, settings)
        self.robot = robot
        self.settings = settings
        self.kinds = kinds
        self.links = settings.identify
        guesses = {name: first_guess(robot, robot.links[name].linear) for name in self.links}
        self.guess = _joined(guesses.values())
        self.stated = stated_values(robot, settings)
        self.rest_basis = self.basis(np.zeros((1, len(robot.joints))))[0]
        system = terms_of(self.rest_basis, self.guess)[:10]
        if not system[0] > 0 or np.linalg.eigvalsh(inertial.tensor(inertial.to_values(system)[4:]))[0] <= 0:
            raise InputError("The URDF gives the robot no mass or no inertia. Add an <inertial> to its base.")
        self.sizes = inertial.linear_sizes(system)
        listed = (actuator for device in settings.commanded for actuator in device.actuators)
        self.actuators = tuple(listed if actuators is None else actuators)
        self.modes = tuple(modes or map(Mode, settings.modes.frequencies))
        setup = Setup(robot, settings, guesses, self.sizes, self.actuators, self.modes)
        used = [each for kind in kinds if (each := kind(setup)).is_used()]
        self.sensors = [each for each in used if isinstance(each, Sensor)]
        self.effectors = [each for each in used if isinstance(each, Effector)]
        self.mass_models = [each for each in used if isinstance(each, MassModel)]
        self._base = FloatingBase(setup)
        settings.require_a_sensor()
        self.components: list[Component] = [*self.mass_models, self._base, *self.effectors, *self.sensors]
        # In the order in which they are tuned. Slip is last, as it could stand in for any of the others.
        noisy = [*self.effectors, *self.sensors, *self.mass_models, self._base]
        self.process_noises = [noise for each in noisy for noise in each.process_noises()]
        self._owned = {each: list(each.variables()) for each in self.components}
        self._held: dict[str, Array] = {
            each.name: np.zeros(len(each)) + each.nominal
            for each in self._of(self.components, Constant)
            if not each.sigmas.all()
        }
        self._lay_out()

    def _of(self, components: Iterable[Component], kind: type[V]) -> list[V]:
        found = {v.name: v for component in components for v in self._owned[component] if isinstance(v, kind)}
        return list(found.values())

    def _free(self, components: Iterable[Component]) -> list[Constant]:
        return [each for each in self._of(components, Constant) if each.name not in self._held]

    def _lay_out(self) -> None:
        self._built: list[tuple[Array, Values, Robot]] = []
        self.states = self._of(self.components, State)
        self.constants = self._free(reversed(self.components))
        self.state_count = sum(map(len, self.states))
        self.constant_count = sum(map(len, self.constants))
        self.constant_place = _places(self.constants)
        self.place = _places(self.states) | self.constant_place
        self.column = _places([*self.states, *self.constants])
        self.bodies = slice(self.constant_count - len(self.guess), self.constant_count)
        self.nominal = _joined(np.zeros(len(each)) + each.nominal for each in self.constants)
        self.prior_sigma = _joined(each.sigmas for each in self.constants)
        self._rotations = [self.place[each.name] for each in self.states if each.rotation]
        # The sensors' variables do not move the robot, so a trajectory's derivatives have no columns for them.
        effector_constants = self._free(reversed(self.effectors))
        mass_variables = [*self._free(reversed(self.mass_models)), *self._of(self.mass_models, State)]
        moving_states = self._of([self._base, *self.effectors], State)
        self.dynamic_column = _places([*effector_constants, *mass_variables, *moving_states])
        self.dynamic_count = sum(len(each) for each in (*effector_constants, *mass_variables, *moving_states))
        self.dynamic_states = sum(map(len, (*self._of(self.mass_models, State), *moving_states)))
        self.mass_column = _places(mass_variables)  # within `mass_columns`, which are among the dynamic ones
        first = sum(map(len, effector_constants))
        self.mass_columns = slice(first, first + sum(map(len, mass_variables)))

    def values(self, constants: Array) -> Values:
        """Return the value of every constant by name, those that are held too."""
        return self._held | {each.name: constants[self.place[each.name]] for each in self.constants}

    def built(self, constants: Array) -> tuple[Values, Robot]:
        """Return the values of these constants, and the robot that they describe. The last two are remembered."""
        found = next((each for each in self._built if each[0] is constants), None)
        if found is None:
            values = self.values(constants)
            links = dict(self.robot.links)
            for model in self.mass_models:
                model.build(links, values)
            found = constants, values, replace(self.robot, links=links)
        self._built = [found, *(each for each in self._built if each is not found)][:2]
        return found[1:]

    def body(self, link: str) -> slice:
        """Return where an unknown link's π lies in θ."""
        return self.place[variable_of(link)]

    def basis(self, positions: Array) -> Array:
        """Return the momentum basis of the URDF's robot, at rest in these poses."""
        return momentum_basis(Kinematics(self.robot, positions, 0 * positions), self.links)

    def basis_along(self, span: Span) -> Array:
        """Return that basis in a few of a span's poses, with the latest last."""
        return self.basis(span.positions[np.linspace(0, len(span.positions) - 1, _POSES).astype(int)])

    def without_tolerances(self, constants: Array | None = None) -> "Problem":
        """Return a smaller problem, in which every tolerance is held at its value in `constants`."""
        values = self.values(self.nominal if constants is None else constants)
        smaller = copy(self)
        smaller._held = self._held | {each.name: values[each.name] for each in self.constants if each.group}
        smaller._lay_out()
        return smaller

    def covering(self, span: Span) -> "Problem":
        """Return this problem or, if the span has actuators that it does not know, one that knows them."""
        new = [actuator for actuator in span.firings if actuator not in self.actuators]
        return Problem(self.robot, self.settings, self.kinds, (*self.actuators, *new), self.modes) if new else self

    def with_mode(self, mode: Mode) -> "Problem":
        """Return a problem that has one more soft mode."""
        return Problem(self.robot, self.settings, self.kinds, self.actuators, (*self.modes, mode))

    def states_in(self, larger: "Problem") -> Array:
        """Return the matrix that puts this problem's x into a larger one's."""
        identity = np.eye(larger.state_count)
        return np.hstack([identity[:, larger.place[each.name]] for each in self.states])

    def entries_in(self, larger: "Problem") -> Array:
        """Return the index in a larger problem's θ of each entry of this one's."""
        every = np.arange(larger.constant_count)
        return _joined(every[larger.place[each.name]] for each in self.constants).astype(int)

    def plus(self, states: Array, changes: Array) -> Array:
        """Move states along their manifold."""
        moved = states + changes
        for block in self._rotations:
            moved[..., block] = log(exp(changes[..., block]) @ exp(states[..., block]))
        return moved

    def minus(self, states: Array, origins: Array) -> Array:
        """Return the changes that `plus` takes from `origins` to `states`."""
        changes = states - origins
        for block in self._rotations:
            if changes[..., block].any():
                changes[..., block] = log(exp(states[..., block]) @ transposed(exp(origins[..., block])))
        return changes


def _check(robot: Robot, settings: Settings) -> None:
    for name in settings.identify:
        robot.link(name, "link in 'identify':")
        if settings.identify.count(name) > 1:
            raise InputError(f"'identify' lists '{name}' twice.")
    if len(settings.identify) > MAX_UNKNOWN_LINKS:
        raise InputError(f"'identify' lists {len(settings.identify)} links; the limit is {MAX_UNKNOWN_LINKS}.")
    for device in settings.devices:
        for name in device.names if isinstance(device, CommandedDevice) else ():
            robot.link(name, f"link in '{device.section}.names':")
    moving = [link.joint.name for link in robot.links.values() if link.joint]
    for name, *_ in settings.joints.own_noise:
        if name not in moving:
            raise unknown("moving joint in 'joints.noise':", name, moving)
    for each in settings.tolerance.own:
        if each.kind.startswith("link"):
            robot.link(each.name, "link in 'tolerance.links':")
        elif each.name not in moving:
            raise unknown("moving joint in 'tolerance.joints':", each.name, moving)
