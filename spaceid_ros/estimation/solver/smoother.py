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
from spaceid_ros.estimation.work import Work, work_of
from spaceid_ros.model.lapack import dgeqrf, dorgqr, dtrtri
from spaceid_ros.model.spatial import Array, transposed

_STRIDE = 50  # intervals that the filter takes between two pauses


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
    _carried: Array  # takes an error of each interval's δx to the next one's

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

    def costates(self, innovations: Array) -> tuple[Array, Array]:
        """Return the slope of the log likelihood by what enters each knot, for each column of whitened innovations.

        Also return that slope's variance under the model, at a known θ. This is Bryson and Frazier's recursion.
        """
        seeing = self._seeing
        costates = transposed(seeing) @ innovations
        information = transposed(seeing) @ seeing
        for index in reversed(range(len(self._carried))):
            carried = self._carried[index]
            costates[index] += carried.T @ costates[index + 1]
            information[index] += carried.T @ information[index + 1] @ carried
        return costates, information.diagonal(axis1=1, axis2=2)

    def responses(self, entering: Array) -> Array:
        """Return the whitened innovations that each column of what enters the knots would cause."""
        errors = entering.copy()
        for index, carried in enumerate(self._carried):
            errors[index + 1] += carried @ errors[index]
        return self._seeing @ errors

    @property
    def _seeing(self) -> Array:
        return self._factors.whitening @ self._data[:, :, : len(self.factor)]


def condensed(rows_of: Callable[[int, int], list[Array]], transitions: Transitions, stride: int) -> Work["Chain"]:
    """Split each interval's data into what they say of its states, and the rest.

    `rows_of(first, stop)` gives the weighted data of each of `stride` intervals, in the columns δx, δθ and residual.
    """
    count, size, columns = transitions.jacobians.shape
    data = np.zeros((count, size, columns + 1))
    root = np.zeros((columns + 1 - size, columns + 1 - size))
    for first in range(0, count, stride):
        stop = min(first + stride, count)
        rest = [root[:0]]
        for own, rows in zip(data[first:stop], rows_of(first, stop), strict=True):
            if len(rows) <= size:
                own[: len(rows)] = rows
                continue
            basis = dorgqr(*dgeqrf(rows[:, :size])[:2])[0]
            own[:] = basis.T @ rows
            rest.append(rows[:, size:] - basis @ own[:, size:])
        root = np.vstack(rest) if count == 1 else updated(root, np.vstack(rest))
        yield work_of(sum(map(len, rest)), columns)
    return Chain(transitions, data, root)


@dataclass(frozen=True, eq=False)
class Chain:
    """The weighted data of some intervals, and the transitions between them."""

    transitions: Transitions
    data: Array  # what each interval says of its states, in as many rows as there are states
    rest: Array  # rows for what all of them say of the constants alone

    def filter(self, prior: Belief, sigmas: Array) -> Work[Pass]:
        """Run through all intervals. `sigmas` are those of the process noise, with a row for each."""
        count, size = sigmas.shape
        jacobians, continues, defects = self.transitions
        data = self.data
        factors = yield from self._factors(prior.factor, sigmas)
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
        root = updated(updated(prior.root, innovations.reshape(count * size, -1)), self.rest)
        log_determinant = -np.log(abs(factors.posterior.diagonal(axis1=1, axis2=2))).sum()
        carried = continues[1:, :, None] * steps[:-1, :, :size]
        yield work_of(sigmas.size / 2, len(root))
        return Pass(root, mean, factors.end, innovations, float(log_determinant), factors, means, data, carried)

    def _factors(self, factor: Array, sigmas: Array) -> Work[_Factors]:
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
            if (index + 1) % _STRIDE == 0 or index + 1 == count:
                yield work_of((index % _STRIDE + 1) * size, size**2 // 20)
        return _Factors(priors, posteriors, rotations[:, :size], rotations[:, size:], reflections, noisy, factor)
