"""Coordinates for a held body in which the fit is linear.

A floating robot's motion is linear not in that body's pseudo-inertia J, but in J − u uᵀ / M, where u is the last column
of J and M the whole robot's mass. For a point, that is the reduced mass. It is physical exactly when J is.
"""

import numpy as np

from spaceid_ros.model import inertial
from spaceid_ros.model.spatial import Array, block_diagonal, transposed

_LAST_COLUMNS = inertial.PSEUDO_INERTIA_BASIS[:, :, 3]


class Reduced:
    """`rest` has, for each body, the mass of the rest of the robot; an infinite one leaves that body's π as it is."""

    def __init__(self, rest: Array) -> None:
        self.rest = rest

    def of(self, linear: Array) -> Array:
        """Return the reduced coordinates of these π: J − u uᵀ / M."""
        return linear - self._outer(linear, self.rest + linear[::10])

    def to_linear(self, reduced: Array) -> Array:
        """Return the π of these reduced coordinates."""
        return reduced + self._outer(reduced, self.room(reduced))

    def room(self, reduced: Array) -> Array:
        """Return how much each reduced mass may still grow; at zero, the mass is infinite."""
        return self.rest - reduced[::10]

    def jacobian(self, reduced: Array) -> Array:
        """Return ∂π / ∂ reduced."""
        blocks = []
        for column, room in zip(reduced.reshape(-1, 10) @ _LAST_COLUMNS, self.room(reduced), strict=True):
            mixed = _LAST_COLUMNS[:, :, None] * column / room
            change = mixed + transposed(mixed) + _LAST_COLUMNS[:, 3:, None] * np.outer(column, column) / room**2
            blocks.append(np.eye(10) + inertial.from_pseudo_inertia(change).T)
        return block_diagonal(blocks)

    @staticmethod
    def _outer(parameters: Array, masses: Array) -> Array:
        columns = parameters.reshape(-1, 10) @ _LAST_COLUMNS
        return inertial.from_pseudo_inertia(columns[:, :, None] * columns[:, None] / masses[:, None, None]).ravel()
