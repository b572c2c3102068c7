"""A square-root filter and smoother along a chain of linearised shooting intervals.

The filter runs on the states alone, and carries the constants as right-hand sides. What each interval's data then say
of the constants goes into one square-root information matrix. So a constant needs no copy in each interval's state.
Only QR steps are used, so exact constraints and vague priors can stand side by side.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation.solver.belief import Belief
from spaceid_ros.estimation.solver.triangular import updated, upper_mask
from spaceid_ros.model.lapack import dgeqrf, dorgqr, dtrtri
from spaceid_ros.model.spatial import Array, apply, transposed

_VISIBLE_PARTS = 6  # a noise's effect is followed over one of so many parts of the window, since a fit absorbs the rest


class Transitions(NamedTuple):
    """δx of interval k is `continues` (F δx + G δθ of the interval before) + `defects` + process noise."""

    jacobians: Array  # [F | G] of each interval's end
    continues: Array  # zero for the entries that start afresh
    defects: Array


class Smoothed(NamedTuple):
    """For each interval, and for each column of t."""

    changes: Array  # δx
    noise: Array  # the process noise at its start, over its sigma


class _Factors(NamedTuple):
    """The part of a pass that needs no reading. Each has an entry for each interval, whose state is mean + `prior` u.

    With the weighted residual r at the mean, u = `posterior` (e − `gain` r) given the data up to here. Both u before
    and e after have unit variance.
    """

    prior: Array
    posterior: Array
    gain: Array
    whitening: Array  # takes r to the whitened innovation
    reflections: list[tuple[Array, Array]]  # of the rotation from u to the e before and the whitened process noise
    noisy: Array  # the states that have any process noise
    end: Array  # the factor of the state at the last interval's end


@dataclass(frozen=True, eq=False)
class Pass:
    """One forward pass. The rows of `innovations[k]` times t are interval k's whitened innovations."""

    root: Array
    mean: Array  # this and the next give the state at the last interval's end; see `Belief`
    factor: Array
    innovations: Array
    log_determinant: float  # half that of the innovations' covariance
    _factors: _Factors
    _means: Array  # of each interval's δx, before its own data, as a map of t
    _data: Array

    def smoothed(self, offsets: Array) -> Smoothed:
        """Return the likeliest states, given t. Several t may stand side by side."""
        factors = self._factors
        size = len(self.factor)
        columns = offsets.reshape(len(offsets), -1)
        means = self._means @ columns
        corrections = factors.gain @ (self._data[:, :, :size] @ means + self._data[:, :, size:] @ columns)
        whitened = np.empty_like(means)
        noise = np.zeros_like(means)
        error = np.zeros(means.shape[1:])
        for index in reversed(range(len(means))):
            whitened[index] = factors.posterior[index] @ (error - corrections[index])
            earlier = dorgqr(*factors.reflections[index])[0] @ whitened[index]
            error = earlier[:size]
            noise[index, factors.noisy] = earlier[size:]
        shape = len(means), size, *offsets.shape[1:]
        return Smoothed((means + factors.prior @ whitened).reshape(shape), noise.reshape(shape))


class Chain:
    """`rows_of(first, stop)` gives the weighted data of each of those intervals, in the columns δx, δθ and residual.

    It is asked for `stride` intervals at a time.
    """

    def __init__(self, rows_of: Callable[[int, int], list[Array]], transitions: Transitions, stride: int) -> None:
        self.transitions = transitions
        self._rows_of = rows_of
        self._stride = stride
        count, size, columns = transitions.jacobians.shape
        self.data = np.zeros((count, size, columns + 1))
        self._rest = self._split(self.data)

    def _split(self, data: Array) -> Array:
        """Fill `data` with what each of the first intervals says of its states. Return rows for all the rest."""
        count, size, width = data.shape
        root = np.zeros((width - size, width - size))
        for first in range(0, count, self._stride):
            stop = min(first + self._stride, count)
            rest = [root[:0]]
            for own, rows in zip(data[first:stop], self._rows_of(first, stop), strict=True):
                if len(rows) <= size:
                    own[: len(rows)] = rows
                    continue
                basis = dorgqr(*dgeqrf(rows[:, :size])[:2])[0]
                own[:] = basis.T @ rows
                rest.append(rows[:, size:] - basis @ own[:, size:])
            if count == 1:
                return np.vstack(rest)
            root = updated(root, np.vstack(rest))
        return root

    def filter(self, prior: Belief, sigmas: Array, stop: int | None = None) -> Pass:
        """Run up to interval `stop`. `sigmas` are those of the process noise, with a row for each interval."""
        count, size = sigmas[:stop].shape
        jacobians, continues, defects = (each[:count] for each in self.transitions)
        data = self.data[:count]
        factors = self._factors(prior.factor, sigmas[:count])
        # The mean after an interval is (F − K H) mean + G − K [J | r], with the gain K of the prediction.
        gains = jacobians[:, :, :size] @ factors.prior @ factors.posterior @ factors.gain
        steps = -gains @ data
        steps[:, :, :-1] += jacobians
        means = np.empty((count, size, prior.mean.shape[1]))
        mean = prior.mean
        for index, step in enumerate(steps):
            np.multiply(continues[index, :, None], mean, out=means[index])
            means[index, :, -1] -= defects[index]
            mean = step[:, :size] @ means[index]
            mean += step[:, size:]
        residuals = np.matmul(data[:, :, :size], means, out=steps[:, :, size:])
        residuals += data[:, :, size:]
        innovations = factors.whitening @ residuals
        rest = self._rest if count == len(self.data) else self._split(np.zeros_like(data))
        root = updated(updated(prior.root, innovations.reshape(count * size, -1)), rest)
        log_determinant = -np.log(abs(factors.posterior.diagonal(axis1=1, axis2=2))).sum()
        return Pass(root, mean, factors.end, innovations, float(log_determinant), factors, means, data)

    def _factors(self, factor: Array, sigmas: Array) -> _Factors:
        """Carry the factor of the state's covariance along, with one QR step in time and one for the data."""
        jacobians, continues, _ = self.transitions
        count, size = sigmas.shape
        noisy = np.flatnonzero(sigmas.any(axis=0))
        noises = np.eye(size)[noisy] * sigmas[:, None]
        upper = upper_mask(size, size)
        arriving = np.empty((size + len(noisy), size), order="F")
        measured = np.asfortranarray(np.eye(2 * size, size, -size))
        rotation = np.zeros((2 * size, 2 * size), order="F")
        priors, posteriors = np.empty((2, count, size, size))
        rotations = np.empty((count, 2 * size, size))
        reflections = []
        for index in range(count):
            np.multiply(factor.T, continues[index], out=arriving[:size])
            arriving[size:] = noises[index]
            reflections.append(dgeqrf(arriving)[:2])
            factor = np.multiply(reflections[-1][0][:size].T, upper.T, out=priors[index])
            measured[:size] = self.data[index, :, :size] @ factor
            solved, scalars = dgeqrf(measured)[:2]
            rotation[:, :size] = solved
            rotations[index] = dorgqr(rotation, scalars)[0][:size].T
            posterior = np.multiply(dtrtri(solved[:size])[0], upper, out=posteriors[index])
            factor = jacobians[index, :, :size] @ factor @ posterior
        return _Factors(priors, posteriors, rotations[:, :size], rotations[:, size:], reflections, noisy, factor)

    def visibility(self, sigmas: Array) -> float:
        """Return about the χ² that process noise of these sigmas would leave, if the filter did not allow for it."""
        size = sigmas.shape[1]
        by_state = self.data[:, :, :size]
        information = (transposed(by_state) @ by_state).mean(axis=0)
        transition = self.transitions.jacobians[len(sigmas) // 2, :, :size]
        effect = np.diag(np.sqrt(np.square(sigmas).mean(axis=0)))
        lags = max(len(sigmas) // _VISIBLE_PARTS, 1)
        energy = 0.0
        for _ in range(lags):
            energy += float(np.sum(effect * (information @ effect)))
            effect = transition @ effect
        return energy * lags


def squared_innovations(forward: Pass, offsets: Array) -> Array:
    """Return each interval's normalised innovation squared, given t."""
    return np.square(apply(forward.innovations, offsets)).sum(axis=1)
