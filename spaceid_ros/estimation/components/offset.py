"""A small unknown shift and turn of a frame: the error of a joint's origin, or of a sensor's mount."""

from collections.abc import Container, Iterator
from functools import lru_cache

import numpy as np

from spaceid_ros.estimation.dynamics.partials import Partials
from spaceid_ros.estimation.dynamics.variables import Constant, Values
from spaceid_ros.model.kinematics import displacement
from spaceid_ros.model.spatial import Array, exp, left_jacobian, times, transform


@lru_cache(maxsize=256)
def _rotations(*turn: float) -> tuple[Array, Array]:
    """Return a rotation vector's matrix and its right Jacobian. Each filter step asks for the same again."""
    return exp(np.array(turn)), left_jacobian(-np.array(turn))


class Offset:
    """Two constants, in the axes that the URDF gives the frame. `what` names it for the user."""

    def __init__(
        self, name: str, what: str, metres: float, radians: float, group: str, limits: tuple[float, float]
    ) -> None:
        self.names = f"{name}.position", f"{name}.rotation"
        self._what = what
        self._sigmas = metres, radians
        self._group = group
        self._limits = limits

    def variables(self) -> Iterator[Constant]:
        """Yield the shift, and the turn as a rotation vector."""
        for name, unit, sigma, limit, describe in zip(
            self.names, ("m", "rad"), self._sigmas, self._limits, (self._shifted, self._turned), strict=True
        ):
            yield Constant(name, unit, sigma, source=self._what, group=self._group, describe=describe, limit=limit)

    def is_among(self, variables: Container[str]) -> bool:
        """Say whether the shift or the turn is one of these variables."""
        return any(name in variables for name in self.names)

    def transform(self, values: Values) -> Array:
        """Return the transform from the real frame to the URDF's."""
        shift, turn = (values[name] for name in self.names)
        return transform(_rotations(*turn)[0], shift)

    def axes(self, values: Values) -> Array:
        """Return, in the real frame's axes, the direction of each entry of the shift and then of the turn: (3, 6)."""
        rotation, right_jacobian = _rotations(*values[self.names[1]])
        return np.hstack([rotation.T, right_jacobian])

    def displacements(self, placement: Array, values: Values) -> Partials:
        """Return the twist that a change of each constant gives the real frame, whose placement is given."""
        shift, turn = self.names
        axes = self.axes(values)
        twists = displacement(placement)
        return Partials({shift: times(twists[:, :, 3:], axes[:, :3]), turn: times(twists[:, :, :3], axes[:, 3:])})

    def _shifted(self, values: Values) -> str:
        x, y, z = np.round(1e3 * values[self.names[0]]) + 0.0
        return f"{self._what} lies ({x:.0f}, {y:.0f}, {z:.0f}) mm from where the URDF has it"

    def _turned(self, values: Values) -> str:
        return f"{self._what} is turned by {np.degrees(np.linalg.norm(values[self.names[1]])):.2g}° against the URDF"
