"""A smoothing spline through noisy positions and velocities, for all joints in one banded solve."""

import numpy as np

from spaceid_ros.model.lapack import dpbsv
from spaceid_ros.model.spatial import Array

# Row p holds the coefficients of uᵖ in the six quintic B-splines that are non-zero on a knot interval.
_VALUE = np.array([
    [1, 26, 66, 26, 1, 0], [-5, -50, 0, 50, 5, 0], [10, 20, -60, 20, 10, 0],
    [-10, 20, 0, -20, 10, 0], [5, -20, 30, -20, 5, 0], [-1, 5, -10, 10, -5, 1],
]) / 120  # fmt: skip
_SLOPE = np.vstack([_VALUE[1:] * np.arange(1, 6)[:, None], np.zeros(6)])
_FOURTH_DIFFERENCE = np.array([1.0, -4.0, 6.0, -4.0, 1.0])
_ROW, _COLUMN = np.tril_indices(6)
_STIFFEST = 4e6  # passes a twentieth of the band; stiffer would cost the normal equations their precision
_LOOSENING = 100.0  # the factor by which the stiffness falls while the fit misses
_MISFIT_SIGMAS = 4.0  # of χ² over all readings, beyond which it does
_RUN = 8  # readings in a short run,
_MOST_IN_A_RUN = 6.0  # and the mean χ² that they may have
_FREQUENCIES = (np.arange(32)[:, None] + 0.5) * np.pi / 32  # rad per knot
_RESPONSE = np.sinc(_FREQUENCIES / (2 * np.pi)) ** 12  # of a B-spline, squared
_ROUGHNESS = (2 * np.sin(_FREQUENCIES / 2)) ** 8


def _roughness_band(size: int) -> Array:
    """The lower band of DᵀD, where D takes the fourth differences of `size` coefficients."""
    band = np.zeros((6, size))
    rows = np.ones(size - 4)
    for lag in range(5):
        band[lag, : size - lag] = np.convolve(rows, _FOURTH_DIFFERENCE[lag:] * _FOURTH_DIFFERENCE[: 5 - lag])
    return band


class Spline:
    """Fits `positions` and `velocities`, (samples, joints), whose weights are 1 / sigma, or 0 where one is missing.

    Each joint gets the stiffest fit whose residuals are no larger than its noise, overall and in every short run.
    """

    def __init__(
        self,
        times: Array,
        positions: Array,
        velocities: Array,
        weights: tuple[Array, Array],
        spacing: float,
        loosest: float,
    ) -> None:
        self._start = times[0]
        self._spacing = spacing
        self._size = int((times[-1] - times[0]) / spacing) + 6
        joints = positions.shape[1]
        index, *bases = self._basis(times)
        data = list(zip(bases, (positions, velocities), weights, strict=True))
        band, target = self._normal_equations(index, data)
        weight = band[0].mean(axis=1)
        penalty = _roughness_band(self._size)
        band[0] += 1e-15 * weight[:, None] + 1e-300  # too few samples leave a cubic free
        band[0, :, 2] += np.where(weights[0].any(axis=0), 0.0, weight)  # and velocities alone a constant
        stiffness = np.full(joints, _STIFFEST)
        self._coefficients = np.zeros((self._size, joints))
        while True:
            matrix = band + penalty[:, None] * (stiffness * weight)[:, None]
            matrix[0] *= 1 + 2e-15
            _, solution, failed = dpbsv(matrix.reshape(6, -1), target.ravel(), lower=1)
            rough = np.ones(joints, bool)
            if not failed:
                self._coefficients = solution.reshape(joints, -1).T.copy()
                rough = self._misses(index, data)
            rough &= stiffness > 2 * loosest
            if not rough.any():
                break
            stiffness[rough] /= _LOOSENING
        self._weights = weights
        self._penalty = stiffness * weight

    def velocity_noise(self) -> Array:
        """Return the peak spectral density of each joint's error in velocity, per √Hz, as of a Wiener filter."""
        knots = self._size - 5
        rates = _FREQUENCIES / self._spacing
        positions, velocities = (np.square(each).sum(axis=0) / knots for each in self._weights)
        shown = np.pi * sum(np.count_nonzero(each, axis=0) for each in self._weights) / knots > _FREQUENCIES
        information = shown * _RESPONSE * (positions + velocities * rates**2) + self._penalty * _ROUGHNESS
        spectrum = _RESPONSE * rates**2 / np.maximum(information, 1e-30)
        return np.sqrt(spectrum.max(axis=0) * self._spacing)

    def __call__(self, times: Array) -> tuple[Array, Array]:
        """Positions and velocities."""
        index, values, slopes = self._basis(times)
        local = self._coefficients[index]
        return (values[:, None] @ local)[:, 0], (slopes[:, None] @ local)[:, 0]

    def _basis(self, times: Array) -> tuple[Array, Array, Array]:
        place = (times - self._start) / self._spacing
        interval = np.clip(place.astype(int), 0, self._size - 6)
        powers = np.vander(place - interval, 6, increasing=True)
        return interval[:, None] + np.arange(6), powers @ _VALUE, powers @ _SLOPE / self._spacing

    def _normal_equations(self, index: Array, data: list[tuple[Array, Array, Array]]) -> tuple[Array, Array]:
        """The lower band, (6, joints, size), and the right-hand side, (joints, size)."""
        size = self._size
        joints = data[0][1].shape[1]
        band = np.zeros((6, joints, size))
        target = np.zeros((joints, size))
        places = ((_ROW - _COLUMN) * size + index[:, _COLUMN]).ravel()
        for basis, values, weights in data:
            products = basis[:, _ROW] * basis[:, _COLUMN]
            for joint, squares in enumerate(weights.T**2):
                band[:, joint] += np.bincount(places, (products * squares[:, None]).ravel(), 6 * size).reshape(6, size)
                target[joint] += np.bincount(
                    index.ravel(), (basis * (squares * values[:, joint])[:, None]).ravel(), size
                )
        return band, target

    def _misses(self, index: Array, data: list[tuple[Array, Array, Array]]) -> Array:
        local = self._coefficients[index]
        missed = np.zeros(local.shape[2], bool)
        for basis, values, weights in data:
            total = np.cumsum((weights * (values - (basis[:, None] @ local)[:, 0])) ** 2, axis=0)
            count = np.count_nonzero(weights, axis=0)
            missed |= total[-1] > count + _MISFIT_SIGMAS * np.sqrt(2 * count)
            if len(total) > _RUN:
                missed |= (total[_RUN:] - total[:-_RUN]).max(axis=0) > _MOST_IN_A_RUN * _RUN
        return missed
