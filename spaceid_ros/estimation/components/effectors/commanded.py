"""Actuators whose gain, direction and lag are known only to a tolerance."""

from collections.abc import Iterator
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from spaceid_ros.devices.base.commanded import Actuator
from spaceid_ros.estimation.dynamics.component import Extra, Setup
from spaceid_ros.estimation.dynamics.effector import Effector
from spaceid_ros.estimation.dynamics.partials import Partials
from spaceid_ros.estimation.dynamics.shooting import Midpoints
from spaceid_ros.estimation.dynamics.variables import AXES, Constant, Values, Variable
from spaceid_ros.model.spatial import Array, apply, exp, left_jacobian, skew, times

_DEAD = 0.15  # of its command: an actuator that gives less gives none
_GAIN_LIMIT = 1.5  # an error of the gain beyond which the commands are in another unit, or reversed
_DIRECTION_LIMIT = 0.5  # rad


class Tolerances(NamedTuple):
    """The prior sigmas of a device's actuators."""

    usual_gain: float  # what the gain's would be if the user had stated none
    gain: float
    direction: float
    lag: float


class Commanded(Effector):
    """For a command u, an actuator gives exp(direction) (1 + common gain) (1 + own gain) (u − lag du/dt).

    The gains multiply, since with a sum a fit could bring unequal actuators closer by shrinking them all.
    A net command counts as one actuator, with a gain for each of its axes.
    """

    section: ClassVar[str]  # of the settings
    gives: ClassVar[str]  # what its actuators give
    net: ClassVar[str]  # what a net command is called,
    net_axes: ClassVar[tuple[str, ...]]  # and its entries: one vector, or a force and a torque
    lag_limit: ClassVar[float]  # s
    common_limit: ClassVar[float] = _GAIN_LIMIT
    prefix: ClassVar[str] = ""  # of its constants' names, since two devices may use one link

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.lag = f"{self.gives}_lag"  # the names of the constants that its actuators share
        self._common = f"{self.prefix}common_gain"

    @property
    def tolerances(self) -> Tolerances:
        """Its tolerances, under these settings."""
        raise NotImplementedError

    def _gain(self, actuator: Actuator) -> str:
        return f"{self.prefix}{actuator.name}.gain"

    def _direction(self, actuator: Actuator) -> str:
        return f"{self.prefix}{actuator.name}.direction"

    def is_used(self) -> bool:
        return self.section in self.settings.topics

    def variables(self) -> Iterator[Variable]:
        usual_gain, gain, direction, lag = self.tolerances
        plural = self.section
        gives = self.gives
        yield Constant(
            self._common,
            "",
            type(gain)(min(gain, usual_gain)),  # stated if the gains' own is
            ("",),
            source=f"the {plural}' common gain",
            group=plural,
            describe=lambda values: f"the {plural} give {1 + values[self._common][0]:.2g} of the commanded {gives}",
            limit=self.common_limit,
        )
        yield Constant(
            self.lag,
            "s",
            lag,
            ("",),
            source=f"the {gives}'s lag",
            group=plural,
            describe=lambda values: f"the {gives} comes {values[self.lag][0]:.2g} s later than the settings say",
            limit=self.lag_limit,
        )
        for actuator in self.setup.actuators_of(self.section):
            yield Constant(
                self._gain(actuator),
                "",
                gain,
                self.net_axes if actuator.is_net else ("",),
                source=f"each {getattr(self.settings, plural).noun}'s own gain",
                group=plural,
                describe=partial(self._describe_gain, actuator),
                limit=_GAIN_LIMIT,
            )
            yield Constant(
                self._direction(actuator),
                "rad",
                direction,
                AXES if actuator.is_net else AXES[:2],
                source=f"the {plural}' directions",
                group=plural,
                describe=partial(self._describe_direction, actuator),
                limit=_DIRECTION_LIMIT,
            )

    def extras(self) -> Iterator[Extra]:
        yield Extra(self.lag, (self.lag,))
        for actuator in self.setup.actuators_of(self.section):
            for index, label in enumerate(self.net_axes if actuator.is_net else (actuator.name,)):
                yield Extra(f"gains.{label}", (self._gain(actuator), self._common), index, is_gain=True)

    def delivered(self, at: Midpoints) -> Array:
        """Return what all its actuators give in each step, in base axes. A torque is about the base's origin."""
        if self not in at.memo:
            at.memo[self] = np.zeros((len(at.centre), len(self.net_axes)))
            for steps, given, _ in self._each(at, with_partials=False):
                at.memo[self][steps] += given
        return at.memo[self]

    def delivered_partials(self, at: Midpoints, mapping: Array) -> Partials:
        """Return the derivatives by its constants of `mapping`, a matrix for each step, times what is `delivered`."""
        total = Partials()
        is_wanted = any(each.name in at.wanted for each in self.variables())
        for steps, _, partials in self._each(at, with_partials=True) if is_wanted else ():
            for name, block in (mapping[steps] @ partials).items():
                if name not in total:
                    total[name] = np.zeros((len(mapping), *block.shape[1:]))
                total[name][steps] += block
        return total

    def _each(self, at: Midpoints, with_partials: bool) -> Iterator[tuple[Array, Array, Partials]]:
        """Yield the steps in which each actuator acts, and what it gives there."""
        values = at.values
        width = len(self.net_axes)
        for actuator, firing in at.span.firings_of(self.section).items():
            slope = firing.slope[:-1, :width]
            commands = firing.level[:-1, :width] - values[self.lag] * slope
            steps = np.flatnonzero(commands.any(axis=1) | slope.any(axis=1))
            direction = values[self._direction(actuator)]
            turn = np.zeros(3)
            turn[: len(direction)] = direction
            axes = firing.axes[steps] @ exp(turn) if turn.any() else firing.axes[steps]
            to_base = np.zeros((len(axes), width, width))
            to_base[:, :3, :3] = axes
            if width > 3:
                to_base[:, 3:, 3:] = axes
                to_base[:, 3:, :3] = skew(firing.place[steps]) @ axes
            common = 1 + values[self._common]
            gain = common * (1 + values[self._gain(actuator)])
            own = gain * commands[steps]
            given = apply(to_base, own)
            partials = Partials()
            if with_partials:
                by_gains = to_base * (common * commands[steps])[:, None]
                by_turn = times(-skew(own.reshape(-1, width // 3, 3)).reshape(-1, width, 3), left_jacobian(-turn))
                partials[self._common] = (given / common)[:, :, None]
                partials[self._gain(actuator)] = by_gains if actuator.is_net else by_gains[:, :, 2:3]
                partials[self._direction(actuator)] = to_base @ by_turn[:, :, : len(direction)]
                partials[self.lag] = -apply(to_base, gain * slope[steps])[:, :, None]
            yield steps, given, partials

    def _describe_gain(self, actuator: Actuator, values: Values) -> str:
        errors = values[self._gain(actuator)]
        worst = int(abs(errors).argmax())
        name = f"the {self.net}'s {self.net_axes[worst]}" if actuator.is_net else actuator.name
        gain = (1 + values[self._common][0]) * (1 + errors[worst])
        if abs(gain) < _DEAD:
            return f"{name} gives no {self.gives}"
        return f"{name} gives {gain:.2g} of its commanded {self.gives}"

    def _describe_direction(self, actuator: Actuator, values: Values) -> str:
        return f"{actuator.name} points {np.degrees(np.linalg.norm(values[self._direction(actuator)])):.2g}° off"
