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


class Transitions(NamedTuple):
    """δx of interval k is `continues` (F δx + G δθ of the interval before) + `defects` + process noise."""

    jacobians: Array  # [F | G] of each interval's end
    continues: Array  # zero for the entries that start afresh
    defects: Array


class Smoothed(NamedTuple):
    """For each interval, and for each column of t."""

    changes: Array  # δx
    noise: Array  # the process noise at its start, over its sigma


class _Stage(NamedTuple):
    """What the smoother needs of one interval. Its prior is δx = `mean` t + `factor` u."""

    mean: Array
    factor: Array
    reflections: tuple[
        Array, Array
    ]  # of the rotation that takes u to the whitened error of the interval before, and to the whitened process noise
    spread: Array  # u = `spread` e − `pull` t, where e has unit variance given the data up to here
    pull: Array


@dataclass(frozen=True, eq=False)
class Pass:
    """One forward pass. The rows of `innovations[k]` times t are interval k's whitened innovations."""

    root: Array
    mean: Array  # this and the next give the state at the last interval's end; see `Belief`
    factor: Array
    innovations: Array
    log_determinant: float  # half that of the innovations' covariance
    _stages: list[_Stage]
    _noisy: Array

    def smoothed(self, offsets: Array) -> Smoothed:
        """Return the likeliest states, given t. Several t may stand side by side."""
        size = len(self.factor)
        changes = np.empty((len(self._stages), size, *offsets.shape[1:]))
        noise = np.zeros_like(changes)
        error = np.zeros(changes.shape[1:])
        for index in reversed(range(len(changes))):
            stage = self._stages[index]
            whitened = stage.spread @ error - stage.pull @ offsets
            changes[index] = stage.mean @ offsets + stage.factor @ whitened
            earlier = dorgqr(*stage.reflections)[0] @ whitened
            error = earlier[:size]
            noise[index, self._noisy] = earlier[size:]
        return Smoothed(changes, noise)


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
        jacobians, continues, defects = self.transitions
        count, size = sigmas[:stop].shape
        noisy = np.flatnonzero(sigmas.any(axis=0))
        noise_rows = np.eye(size)[noisy]
        upper = upper_mask(size, size)
        innovations = np.empty((count, size, prior.mean.shape[1]))
        measurement = np.zeros((2 * size, 2 * size), order="F")
        stages = []
        log_determinant = 0.0
        mean = prior.mean
        factor = prior.factor
        for index in range(count):
            kept = continues[index, :, None]
            mean = kept * mean
            mean[:, -1] -= defects[index]
            factorised, scalars = dgeqrf(np.vstack([(kept * factor).T, noise_rows * sigmas[index]]))[:2]
            factor = (factorised[:size] * upper).T
            by_state = self.data[index, :, :size]
            measurement[:size, :size] = by_state @ factor
            measurement[size:, :size] = np.eye(size)
            solved, reflections = dgeqrf(measurement[:, :size])[:2]
            root = solved[:size] * upper
            measurement[:, :size] = solved
            rotated = dorgqr(measurement, reflections)[0][:size].T @ (by_state @ mean + self.data[index, :, size:])
            innovations[index] = rotated[size:]
            spread = dtrtri(root)[0]
            pull = spread @ rotated[:size]
            stages.append(_Stage(mean, factor, (factorised, scalars), spread, pull))
            log_determinant += np.log(abs(root.diagonal())).sum()
            transition = jacobians[index, :, :size]
            mean = transition @ (mean - factor @ pull)
            mean[:, :-1] += jacobians[index, :, size:]
            factor = transition @ factor @ spread
        rows = innovations.reshape(count * size, -1)
        rest = self._rest if count == len(self.data) else self._split(np.zeros_like(self.data[:count]))
        root = updated(prior.root, np.vstack([rows, rest]))
        return Pass(root, mean, factor, innovations, log_determinant, stages, noisy)

    def visibility(self, sigmas: Array) -> float:
        """Return about the χ² that process noise of these sigmas would leave, if the filter did not allow for it."""
        size = sigmas.shape[1]
        by_state = self.data[:, :, :size]
        information = (transposed(by_state) @ by_state).mean(axis=0)
        transition = self.transitions.jacobians[len(sigmas) // 2, :, :size]
        effect = np.diag(np.sqrt(np.square(sigmas).mean(axis=0)))
        lags = max(len(sigmas) // 6, 1)
        energy = 0.0
        for _ in range(lags):
            energy += float(np.sum(effect * (information @ effect)))
            effect = transition @ effect
        return energy * lags


def squared_innovations(forward: Pass, offsets: Array) -> Array:
    """Return each interval's normalised innovation squared, given t."""
    return np.square(apply(forward.innovations, offsets)).sum(axis=1)
