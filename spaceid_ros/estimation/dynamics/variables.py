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


@dataclass(frozen=True, eq=False)
class ProcessNoise:
    """White noise that drives some states. Its level rises from `floor` as far as the marginal likelihood asks."""

    name: str
    sigmas: Callable[["Trajectory"], dict[str, Array]]  # at unit level, by state: (intervals, 1 or its size)
    source: str  # what the error budget calls it
    floor: float = 0.0
    highest: float = np.inf
    symptom: str = ""  # what it means if it has to absorb much of the motion; empty if that is no misfit
    unit: str = ""  # of its first state or, where that is a random walk, of that state's rate
    allowed: float = 0.0  # the rms size, in that unit, that is never a misfit


def random_walk(**sizes: float) -> Callable[["Trajectory"], dict[str, Array]]:
    """Return the `sigmas` of a process noise that makes each named state walk by its size per √s."""

    def sigmas(trajectory: "Trajectory") -> dict[str, Array]:
        return {name: size * np.sqrt(trajectory.span.durations)[:, None] for name, size in sizes.items()}

    return sigmas
