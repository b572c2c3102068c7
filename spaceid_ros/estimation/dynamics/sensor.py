"""The interface of a sensor."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from spaceid_ros.estimation.dynamics.component import Component, Extra, Setup
from spaceid_ros.estimation.dynamics.partials import Partials
from spaceid_ros.estimation.dynamics.variables import Constant, Scope, Variable
from spaceid_ros.model.spatial import Array, log, transposed
from spaceid_ros.signals.span import Readings

if TYPE_CHECKING:
    from spaceid_ros.estimation.dynamics.initialisation import Start
    from spaceid_ros.estimation.dynamics.shooting import Configuration, Trajectory

_DELAY_SIGMA = 0.1  # s


class Residual(NamedTuple):
    """One channel's readings against the model."""

    error: Array  # (n, 3): measured minus predicted
    partials: Partials  # of the prediction
    slope: Array  # (n, 3): how fast the prediction changes, which is what a wrong stamp costs
    noise: Array | float = 0.0  # a sigma that the model adds to the sensor's own; infinite for a useless reading


class Observed(NamedTuple):
    """What a sensor shows of the base directly, at some nodes."""

    nodes: Array
    values: Array


class Sensor(Component):
    """A subclass gives `channels`, `section` and `predict`. This class adds the delay of its stamps."""

    channels: ClassVar[tuple[str, ...]]  # keys of `signals.channels.CHANNELS`
    section: ClassVar[str]  # of the settings
    wander: ClassVar[float] = 2.0  # times its noise, by which it may err slowly without that being a misfit
    needs_close_start: ClassVar[bool] = False  # its derivatives mislead a fit that is still far from the answer
    needs_short_start: ClassVar[bool] = False  # its states can be initialised only from a fit of a few seconds
    orienting: tuple[str, ...] = ()  # the channels of this sensor that see the world's axes
    error_time = 0.0  # s for which its errors are taken to last at least

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._device = getattr(self.settings, self.section)
        # The prior sigmas of the constants whose sum is the delay of its stamps, where that is unknown.
        self.delays = {f"{self.section}_delay": _DELAY_SIGMA} if self._device.delay is None else {}

    def is_used(self) -> bool:
        return bool(self._device.topics)

    def variables(self) -> Iterator[Variable]:
        for name, sigma in self.delays.items():
            yield Constant(name, "s", sigma, ("",), source="the sensors' delays", scope=Scope.RECORDING)

    def extras(self) -> Iterator[Extra]:
        yield from (Extra(name, (name,)) for name in self.delays)

    def predict(self, trajectory: "Trajectory", channel: str, readings: Readings) -> Residual:
        """Compare readings with the model, as if their stamps were right."""
        raise NotImplementedError

    def residual(self, trajectory: "Trajectory", channel: str) -> Residual:
        """Compare a channel with the model. What its stamps do not yet allow of the delay enters to first order."""
        readings = trajectory.span.readings[channel]
        error, partials, slope, noise = self.predict(trajectory, channel, readings)
        if self.delays:
            delay = sum(trajectory.values[name] for name in self.delays) - readings.shift[:, None]
            error = error + slope * delay
            partials += Partials(dict.fromkeys(self.delays, -slope[:, :, None]).items())
        return Residual(error, partials, slope, noise)

    def base_rates(self, configuration: "Configuration") -> Observed | None:
        """Return the base's angular velocity in its own axes, where the readings show it without a model."""
        return differenced(self.base_rotations(configuration), configuration.span.clock)

    def base_rotations(self, configuration: "Configuration") -> Observed | None:
        """Return the rotation from the base to the world, where the readings show it."""
        return None

    def centre_motion(self, start: "Start") -> tuple[Array | None, Array | None]:
        """Return roughly where the robot's centre of mass starts, and its velocity, as far as the readings show."""
        return None, None


def slope_between_readings(trajectory: "Trajectory", readings: Readings, predicted: Array) -> Array:
    """Return the prediction's slope between each reading's neighbours in its own shooting interval."""
    interval = trajectory.span.interval[readings.node]
    elapsed = trajectory.span.elapsed[readings.node]
    joined = interval[1:] == interval[:-1]
    rows = np.arange(len(interval))
    before = rows - np.r_[False, joined]
    after = rows + np.r_[joined, False]
    return (predicted[after] - predicted[before]) / np.maximum(elapsed[after] - elapsed[before], 1e-9)[:, None]


def differenced(rotations: Observed | None, clock: Array) -> Observed | None:
    """Return the angular velocity, in the turning frame's own axes, from each of its rotations to the next."""
    if rotations is None or len(rotations.nodes) < 2:
        return None
    turns = log(transposed(rotations.values[:-1]) @ rotations.values[1:])
    return Observed(rotations.nodes[:-1], turns / np.maximum(np.diff(clock[rotations.nodes]), 1e-9)[:, None])
