"""The errors of a three-axis sensor."""

from collections.abc import Iterator

import numpy as np

from spaceid_ros.estimation.components.sensors.frame import TURN_LIMIT
from spaceid_ros.estimation.dynamics.component import Extra, Linear
from spaceid_ros.estimation.dynamics.partials import Partials
from spaceid_ros.estimation.dynamics.shooting import Trajectory
from spaceid_ros.estimation.dynamics.variables import (
    AXES,
    Constant,
    ProcessNoise,
    Restart,
    Scope,
    State,
    Values,
    Variable,
)
from spaceid_ros.model.spatial import EYE, Array

_LEAST_WALK = 1e-3  # of the bias's prior sigma, per √s
_ROWS, _COLUMNS = np.nonzero(1 - EYE)
SCALE_LIMIT = 0.5  # a sensor that is further off reads in another unit
_ALIKE = 0.2  # of the largest error of scale: axes that differ by less share one error
_COARSE_ERROR = 0.05  # of the scale, beyond which two decimals show it


class Triad:
    """It reads (1 + scale + misalignment) v + bias. The bias is a constant plus a state that walks."""

    def __init__(self, name: str, what: str, quantity: str, unit: str) -> None:
        self._name = name
        self._what = what
        self._quantity = quantity
        self._unit = unit
        self.scale = f"{name}_scale"
        self._misalignment = f"{name}_misalignment"
        self._bias = f"{name}_bias"
        self._walk = f"{name}_bias_walk"

    def variables(self, scale: float, misalignment: float, bias: float) -> Iterator[Variable]:
        """Yield the variables, with these prior sigmas."""
        yield Constant(
            self.scale,
            "",
            scale,
            source=f"{self._what}'s scale",
            group=self._name,
            describe=self._describe_scale,
            limit=SCALE_LIMIT,
        )
        yield Constant(
            self._misalignment,
            "rad",
            misalignment,
            [AXES[row] + AXES[column] for row, column in zip(_ROWS, _COLUMNS, strict=True)],
            source=f"{self._what}'s misalignment",
            group=self._name,
            describe=self._describe_misalignment,
            limit=TURN_LIMIT,
        )
        yield Constant(self._bias, self._unit, bias, source=f"{self._what}'s bias", scope=Scope.RECORDING)
        yield State(self._walk, self._unit, bias, restart=Restart.GAP)

    def process_noise(self, bias: float, walk: float = 0.0, most_growth: float = 1.0) -> ProcessNoise:
        """Return the walk of a bias that has this prior sigma. It may grow by a factor of `most_growth`."""
        floor = max(walk, _LEAST_WALK * bias)
        return ProcessNoise(self._walk, self._walk, f"the walk of {self._what}'s bias", floor, floor * most_growth)

    def extras(self) -> Iterator[Extra]:
        """Yield the bias and the scale."""
        for index, axis in enumerate(AXES):
            yield Extra(f"{self._bias}.{axis}", (self._bias, self._walk), index)
            yield Extra(f"{self.scale}.{axis}", (self.scale,), index, is_gain=True)

    def _matrix(self, values: Values) -> Array:
        matrix = np.diag(1 + values[self.scale])
        matrix[_ROWS, _COLUMNS] = values[self._misalignment]
        return matrix

    def reading(self, trajectory: Trajectory, nodes: Array, true: Linear) -> Linear:
        """Return what the sensor reads of a vector in its axes."""
        matrix = self._matrix(trajectory.values)
        partials = matrix @ true.partials + Partials({self.scale: EYE * true.value[:, None]})
        partials[self._misalignment] = EYE[:, _ROWS] * true.value[:, None, _COLUMNS]
        partials[self._bias] = EYE
        partials[self._walk] = EYE
        bias = trajectory.values[self._bias] + trajectory.state(self._walk, nodes)
        return Linear(true.value @ matrix.T + bias, partials)

    def corrected(self, readings: Array, values: Values) -> Array:
        """Take the constant errors out of readings."""
        return (readings - values[self._bias]) @ np.linalg.inv(self._matrix(values)).T

    def _describe_scale(self, values: Values) -> str:
        errors = values[self.scale]
        worst = int(abs(errors).argmax())
        axis = "" if np.ptp(errors) < _ALIKE * abs(errors[worst]) else f" on its {AXES[worst]} axis"
        digits = 2 if abs(errors[worst]) > _COARSE_ERROR else 3
        return f"{self._what} reads {1 + errors[worst]:.{digits}f} of the true {self._quantity}{axis}"

    def _describe_misalignment(self, values: Values) -> str:
        return f"{self._what}'s axes are up to {np.degrees(abs(values[self._misalignment]).max()):.2g}° off"
