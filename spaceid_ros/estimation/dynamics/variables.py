"""The unknowns of the fit, with their priors and their process models."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING

import numpy as np

from spaceid_ros.model.spatial import Array

if TYPE_CHECKING:
    from spaceid_ros.estimation.dynamics.shooting import Trajectory

AXES = ("x", "y", "z")
Values = Mapping[str, Array]  # by the name of each constant


class Restart(Enum):
    """What makes a state start afresh."""

    NEVER = "never"
    MOTION = "the motion does not continue that before"
    GAP = "the data were interrupted, so a sensor may have been restarted"


class Scope(Enum):
    """What a constant belongs to."""

    ROBOT = "it holds for every recording and every run of this robot, as a mount or a gain does"
    RECORDING = "it holds only while the devices stay switched on and the robot in one place, as a bias or a tilt does"


@dataclass(frozen=True, eq=False)
class Variable:
    """A vector of unknowns. `sigma` is the prior sigma of each entry, or of all."""

    name: str
    unit: str
    sigma: Array | float
    labels: Sequence[str] = AXES

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def sigmas(self) -> Array:
        """The prior sigma of each entry."""
        return np.broadcast_to(np.asarray(self.sigma, float), len(self))


@dataclass(frozen=True, eq=False)
class Constant(Variable):
    """An unknown that does not change. With a sigma of zero it keeps its nominal value, and is left out of the fit."""

    nominal: Array | float = 0.0
    source: str = ""  # what the error budget calls its prior
    group: str = ""  # the tolerances that grow together; empty where the prior is no tolerance
    describe: Callable[[Values], str] | None = None  # says what a value far beyond the tolerance means
    limit: float = np.inf  # no built robot is further off than this, so a larger value is a misfit
    follows_group: bool = True  # or else it grows only on its own evidence
    always_grows: bool = False  # even on an ideal robot, and by itself
    scope: Scope = Scope.ROBOT


@dataclass(frozen=True, eq=False)
class State(Variable):
    """An unknown that has a value at the start of each shooting interval. `sigma` is its prior when it restarts."""

    restart: Restart = Restart.MOTION
    diffuse: bool = False  # whether that prior is centred on a first guess, and not on zero
    rotation: bool = False  # a rotation vector, which changes from the left: R → exp(δ) R
    correlation_time: float = np.inf  # s: infinite for a random walk, and zero for white noise


def random_walk(trajectory: "Trajectory") -> Array:
    """Return the sigma of each interval's step, for a walk of one per √s."""
    return np.sqrt(trajectory.span.durations)[:, None]


def white_noise(trajectory: "Trajectory") -> Array:
    """Return the sigma of each interval's mean, for a density of one per √Hz. A longer one averages more away."""
    return 1 / np.sqrt(np.maximum(trajectory.span.durations, 1e-3))[:, None]


@dataclass(frozen=True, eq=False)
class ProcessNoise:
    """White noise that drives a state. Its level rises from `floor` as far as the marginal likelihood asks.

    Unless `sigmas` says otherwise, the state walks by that level per √s.
    """

    name: str
    state: str
    source: str  # what the error budget calls it
    floor: float = 0.0
    highest: float = np.inf
    sigmas: Callable[["Trajectory"], Array] = random_walk  # at unit level: (intervals, 1 or the state's size)
    symptom: str = ""  # what it means if it has to absorb much of the motion; empty if that is no misfit
    unit: str = ""  # of its state or, where that is a random walk, of that state's rate
    allowed: float = 0.0  # the rms size, in that unit, that is never a misfit
