"""Partial derivatives by name, so that a model can write down its Jacobian without knowing any column."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from spaceid_ros.model.spatial import Array


class Quantity(Enum):
    """What a trajectory holds at each node. The solver knows how each depends on the variables."""

    ATTITUDE = "the base's rotation, changed from the left in world axes"
    RATE = "the base's angular velocity, in its own axes"
    MOMENTUM = "the robot's angular momentum about its centre of mass, in world axes"
    POSITION = "of the robot's centre of mass, in the world"
    VELOCITY = "of that centre, in the world"
    CENTRE = "that centre in the base frame"
    CENTRE_VELOCITY = "the rate of change of that"
    MASS = "of the whole robot"
    LOCKED_INERTIA = "the six terms of the whole robot's inertia about that centre, in base axes"


class Ahead(NamedTuple):
    """A quantity at the next node."""

    quantity: Quantity


Key = str | Quantity | Ahead  # a string names a variable


class Partials(dict[Key, Array]):
    """The derivatives of one vector at many instants: each is (instants, rows, size), or (rows, size) for all.

    They add, subtract, and take a matrix from the left, as the Jacobian that they stand for does.
    """

    __array_ufunc__ = None  # makes `array @ partials` call `__rmatmul__`

    def __add__(self, other: "Partials") -> "Partials":
        total = Partials(self)
        for key, block in other.items():
            total[key] = total[key] + block if key in total else block
        return total

    def __neg__(self) -> "Partials":
        return Partials({key: -block for key, block in self.items()})

    def __sub__(self, other: "Partials") -> "Partials":
        return self + -other

    def __rmatmul__(self, matrix: Array) -> "Partials":
        return Partials({key: matrix @ block for key, block in self.items()})

    def scaled(self, factor: Array | float) -> "Partials":
        """Multiply by a number, or by one number for each instant."""
        factors = np.asarray(factor)[..., None, None]
        return Partials({key: factors * block for key, block in self.items()})

    def part(self, instants: slice) -> "Partials":
        """Return the derivatives at some of the instants."""
        return Partials({key: block[instants] if block.ndim == 3 else block for key, block in self.items()})

    def ahead(self) -> "Partials":
        """Take these as derivatives at the next node."""
        return Partials({Ahead(key) if isinstance(key, Quantity) else key: block for key, block in self.items()})
