"""Thrusters whose gain, direction and lag are known only to a tolerance."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from spaceid_ros.devices.base.commanded import Actuator
from spaceid_ros.devices.thrusters import THRUSTER_GAIN
from spaceid_ros.estimation.components.effectors.disturbance import Disturbance, SlowDisturbance
from spaceid_ros.estimation.dynamics.component import Extra
from spaceid_ros.estimation.dynamics.effector import Effector, Load, LoadPartials
from spaceid_ros.estimation.dynamics.partials import Partials, Quantity
from spaceid_ros.estimation.dynamics.variables import AXES, Constant, ProcessNoise, Values, Variable
from spaceid_ros.model.spatial import Array, apply, cross, exp, left_jacobian, norm, skew, times

if TYPE_CHECKING:
    from spaceid_ros.estimation.dynamics.shooting import Midpoints, Trajectory

_DEVICE = "thrusters"
_COMMON = "common_gain"
_LAG = "thrust_lag"
_WRENCH_AXES = ("force_x", "force_y", "force_z", "torque_x", "torque_y", "torque_z")
_DEAD = 0.15  # of its commanded thrust: a thruster that gives less gives none
_GAIN_LIMIT = 1.5  # an error of the gain beyond which the commands are in another unit, or reversed
_DIRECTION_LIMIT = 0.5  # rad
_LAG_LIMIT = 0.4  # s
_SETTLING_NODES = 16  # after a switch, over which the error of its shape is followed
_MOST_PULSE_ERROR = 0.5  # of the thrust


def _gain(actuator: Actuator) -> str:
    return f"{actuator.name}.gain"


def _direction(actuator: Actuator) -> str:
    return f"{actuator.name}.direction"


class Thrusters(Effector):
    """For a command u, an actuator gives exp(direction) (1 + common gain) (1 + own gain) (u − lag du/dt).

    The gains multiply, since with a sum a fit could bring unequal thrusters closer by shrinking them all.
    A wrench topic counts as one actuator, with a gain for each of its six axes.
    """

    def is_used(self) -> bool:
        return bool(self.settings.thrusters.topic)

    def variables(self) -> Iterator[Variable]:
        tolerance = self.settings.tolerance
        gain = tolerance.of(THRUSTER_GAIN, self.settings.thrusters.gain_sigma)
        yield Constant(
            _COMMON,
            "",
            type(gain)(min(gain, tolerance.of(THRUSTER_GAIN))),  # stated if the gains' own is
            ("",),
            source="the thrusters' common gain",
            group=_DEVICE,
            describe=lambda values: f"the thrusters give {1 + values[_COMMON][0]:.2g} of the commanded thrust",
            limit=_GAIN_LIMIT,
        )
        yield Constant(
            _LAG,
            "s",
            tolerance.sigma("thruster_lag"),
            ("",),
            source="the thrust's lag",
            group=_DEVICE,
            describe=lambda values: f"the thrust comes {values[_LAG][0]:.2g} s later than the settings say",
            limit=_LAG_LIMIT,
        )
        for actuator in self.setup.actuators_of(_DEVICE):
            yield Constant(
                _gain(actuator),
                "",
                gain,
                _WRENCH_AXES if actuator.is_net else ("",),
                source="each thruster's own gain",
                group=_DEVICE,
                describe=partial(_describe_gain, actuator),
                limit=_GAIN_LIMIT,
            )
            yield Constant(
                _direction(actuator),
                "rad",
                tolerance.sigma("thruster_direction"),
                AXES if actuator.is_net else AXES[:2],
                source="the thrusters' directions",
                group=_DEVICE,
                describe=partial(_describe_direction, actuator),
                limit=_DIRECTION_LIMIT,
            )

    @cached_property
    def _constants(self) -> list[str]:
        return [each.name for each in self.variables()]

    def extras(self) -> Iterator[Extra]:
        yield Extra(_LAG, (_LAG,))
        for actuator in self.setup.actuators_of(_DEVICE):
            for index, label in enumerate(_WRENCH_AXES if actuator.is_net else (actuator.name,)):
                yield Extra(f"gains.{label}", (_gain(actuator), _COMMON), index, is_gain=True)

    def process_noises(self) -> Iterator[ProcessNoise]:
        """Yield the noise of the thrust.

        A built valve's thrust varies from pulse to pulse, and on a table also slowly, with its tank's pressure.

        Each level is that error as a part of the thrust.
        """
        slow = SlowDisturbance(self.setup)
        for kind in [Disturbance(self.setup), *[slow] * self.settings.table.enabled] * bool(
            self.settings.tolerance.level
        ):
            for state, is_angular in ((kind.angular, True), (kind.linear, False)):
                name = f"{kind.kind} error of the thrusters' {'torque' if is_angular else 'force'}"
                sigmas = partial(_pulse_sigmas, state, is_angular, kind.correlation_time)
                yield ProcessNoise(name, sigmas, f"a {name}", highest=_MOST_PULSE_ERROR)

    def passing_errors(self, trajectory: "Trajectory") -> dict[Quantity, Array]:
        """Return the errors of the momentum that pass soon after a switch.

        The lag is right in the impulse that a switch has given in the end, but not in how it builds up.

        A step ΔF leaves an error of about ΔF τ exp(−t / τ) in the momentum, whether the lag τ is a delay or a rise.
        """
        span = trajectory.span
        body = trajectory.body
        lag = np.hypot(trajectory.values[_LAG][0], self.settings.tolerance.sigma("thruster_lag"))
        if not (lag and span.firings_of(_DEVICE)):
            return {}
        steps = np.zeros((len(span.steps), 6))
        for firing in span.firings_of(_DEVICE).values():
            force = apply(firing.axes, firing.slope[:, :3])
            steps += np.hstack(
                [force, apply(firing.axes, firing.slope[:, 3:]) + cross(firing.place - body.centre, force)]
            )
        steps *= span.steps[:, None]
        left = np.zeros_like(steps)
        for back in range(1, min(_SETTLING_NODES, len(steps))):
            seconds = abs(span.clock[back:] - span.clock[:-back])
            left[back:] += steps[:-back] * (lag * np.exp(-seconds / lag))[:, None]
        rate = norm(apply(body.inverse_inertia, left[:, 3:]))
        return {Quantity.RATE: rate, Quantity.VELOCITY: norm(left[:, :3]) / body.mass}

    def _wrenches(self, at: "Midpoints", with_partials: bool) -> Iterator[tuple[Array, Array, Partials]]:
        """Yield the steps in which each actuator acts, and its force and torque there about the base's origin."""
        values = at.values
        for actuator, firing in at.span.firings_of(_DEVICE).items():
            commands = firing.level[:-1] - values[_LAG] * firing.slope[:-1]
            steps = np.flatnonzero(commands.any(axis=1) | firing.slope[:-1].any(axis=1))
            turn = np.zeros(3)
            turn[: len(values[_direction(actuator)])] = values[_direction(actuator)]
            axes = firing.axes[steps] @ exp(turn) if turn.any() else firing.axes[steps]
            to_base = np.zeros((len(axes), 6, 6))
            to_base[:, :3, :3] = axes
            to_base[:, 3:, 3:] = axes
            to_base[:, 3:, :3] = skew(firing.place[steps]) @ axes
            common = 1 + values[_COMMON]
            gain = common * (1 + values[_gain(actuator)])
            own = gain * commands[steps]
            wrench = apply(to_base, own)
            partials = Partials()
            if with_partials:
                by_gains = to_base * (common * commands[steps])[:, None]
                by_turn = times(-skew(own.reshape(-1, 2, 3)).reshape(-1, 6, 3), left_jacobian(-turn))
                partials[_COMMON] = (wrench / common)[:, :, None]
                partials[_gain(actuator)] = by_gains if actuator.is_net else by_gains[:, :, 2:3]
                partials[_direction(actuator)] = to_base @ by_turn[:, :, : len(values[_direction(actuator)])]
                partials[_LAG] = -apply(to_base, gain * firing.slope[steps])[:, :, None]
            yield steps, wrench, partials

    def load(self, at: "Midpoints") -> Load | None:
        if not at.span.firings_of(_DEVICE):
            return None
        if self not in at.memo:
            at.memo[self] = np.zeros((len(at.centre), 6))
            for steps, wrench, _ in self._wrenches(at, with_partials=False):
                at.memo[self][steps] += wrench
        force = at.memo[self][:, :3] * at.body.free_axes
        torque = at.memo[self][:, 3:] - cross(at.centre, force)
        return Load(apply(at.rotation, torque), apply(at.rotation, force) / at.body.mass[:, None])

    def load_partials(self, at: "Midpoints") -> LoadPartials:
        if (load := self.load(at)) is None:
            return LoadPartials(Partials(), Partials())
        mass = at.body.mass
        force = at.memo[self][:, :3] * at.body.free_axes
        to_force = np.eye(3, 6) * at.body.free_axes[:, None]
        to_torque = at.rotation @ (np.eye(3, 6, 3) - times(skew(at.centre), to_force))
        to_acceleration = times(at.rotation / mass[:, None, None], to_force)
        torque = Partials()
        acceleration = Partials()
        is_wanted = any(name in at.wanted for name in self._constants)
        for steps, _, partials in self._wrenches(at, with_partials=True) if is_wanted else ():
            for total, mapping in ((torque, to_torque), (acceleration, to_acceleration)):
                for name, block in (mapping[steps] @ partials).items():
                    if name not in total:
                        total[name] = np.zeros((len(mass), *block.shape[1:]))
                    total[name][steps] += block
        torque[Quantity.CENTRE] = at.rotation @ skew(force)
        torque[Quantity.ATTITUDE] = -skew(load.torque)
        acceleration[Quantity.ATTITUDE] = -skew(load.acceleration)
        acceleration[Quantity.MASS] = -(load.acceleration / mass[:, None])[:, :, None]
        return LoadPartials(torque, acceleration)


def _pulse_sigmas(state: str, is_angular: bool, seconds: float, trajectory: "Trajectory") -> dict[str, Array]:
    """Return the acceleration that each interval's thrust gives, with its actuators added as independent errors.

    A force errs in its torque too, by a lever of about the robot's radius of gyration.
    """
    span = trajectory.span
    body = trajectory.body
    squares = np.zeros(len(span))
    for firing in span.firings_of(_DEVICE).values():
        size = norm(firing.level[:, :3]) / body.mass
        if is_angular:
            size = np.hypot(size * np.sqrt(body.mass / body.mean_moment), norm(firing.level[:, 3:]) / body.mean_moment)
        squares += (np.add.reduceat(size * span.steps, span.firsts) / np.maximum(span.durations, 1e-3)) ** 2
    renewed = -np.expm1(-2 * span.durations / seconds) if seconds else 1.0
    return {state: np.sqrt(squares * renewed)[:, None] * body.free(is_angular)}


def _describe_gain(actuator: Actuator, values: Values) -> str:
    errors = values[_gain(actuator)]
    worst = int(abs(errors).argmax())
    name = f"the wrench's {_WRENCH_AXES[worst]}" if actuator.is_net else actuator.name
    gain = (1 + values[_COMMON][0]) * (1 + errors[worst])
    return f"{name} gives no thrust" if abs(gain) < _DEAD else f"{name} gives {gain:.2g} of its commanded thrust"


def _describe_direction(actuator: Actuator, values: Values) -> str:
    return f"{actuator.name} points {np.degrees(np.linalg.norm(values[_direction(actuator)])):.2g}° off"
