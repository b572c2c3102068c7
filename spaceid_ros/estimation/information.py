"""Square-root information filtering and smoothing along a chain of linearised segments.

Segment k ties its start state to the next: δx' = F δx + G w + d + j. The pushes w and the jumps j have a spread each,
which may be zero. Only QR steps are used, so exact constraints and vague priors can stand side by side.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dgeqrf, dgeqrt, dtrtrs

from spaceid_ros.estimation.problem import PUSHES
from spaceid_ros.model.spatial import Array, apply


@lru_cache(maxsize=32)
def _upper(rows: int, columns: int) -> Array:
    return np.triu(np.ones((rows, columns)))


def _factorised(rows: Array, in_place: bool = False) -> Array:
    """R in the upper triangle. Wide matrices are quicker in blocks."""
    return (dgeqrt(8, rows, overwrite_a=in_place) if rows.shape[1] > 64 else dgeqrf(rows, overwrite_a=in_place))[0]


def triangular(rows: Array) -> Array:
    """The square R of a QR decomposition, with zero rows where there were too few."""
    columns = rows.shape[1]
    if len(rows) < columns:
        rows = np.vstack([rows, np.zeros((columns - len(rows), columns))])
    return _factorised(rows)[:columns] * _upper(columns, columns)


def back_substituted(upper: Array, target: Array, transpose: bool = False) -> Array:
    return dtrtrs(upper, target, trans=int(transpose))[0] if len(upper) else target


def loosened(root: Array, mask: Array, spread: Array) -> Array:
    """[R | z] with all that it says of the masked entries replaced by a spread about zero."""
    order = np.r_[np.flatnonzero(mask), np.flatnonzero(~mask), len(mask)]
    rest = np.zeros_like(root)
    count = int(mask.sum())
    rest[count:, order] = triangular(root[:, order])[count:-1]
    rest[np.arange(count), order[:count]] = 1 / spread[mask]
    return triangular(rest)[:-1]


@dataclass(frozen=True, eq=False)
class Pass:
    """One forward pass. `roots[k]` is [R | z] on the state after segment k, given the segments up to it."""

    roots: Array
    surprise: Array  # per segment: the chi-square of its data against what came before
    log_likelihood: float
    _noise_rows: Array
    _transition: Array
    _spreads: Array
    _jumping: Array

    def smoothed(self, last: Array) -> tuple[Array, Array, Array]:
        """Every knot's change, and each segment's pushes and jumps, given the change of the last knot."""
        segments, count = self._spreads.shape
        noise = -np.linalg.solve(self._noise_rows[:, :, :count], self._noise_rows[:, :, count:])
        back = self._transition[:, :, :count] @ noise + self._transition[:, :, count:]
        changes = np.full((segments + 1, len(last) + 1), -1.0)
        changes[-1, :-1] = last
        for index in range(segments - 1, -1, -1):
            changes[index, :-1] = back[index] @ changes[index + 1]
        drawn = apply(noise, changes[1:]) * self._spreads
        jumps = np.zeros((segments, len(last)))
        jumps[:, self._jumping] = drawn[:, PUSHES:]
        return changes[:, :-1], drawn[:, :PUSHES], jumps


class Chain:
    """`rows[k]` is segment k's weighted data, in columns δx, w, residual; `d_ends` is [F | G]; `defects` is d."""

    def __init__(self, rows: list[Array], d_ends: Array, defects: Array) -> None:
        size = defects.shape[1]
        self.data = np.array([triangular(each) for each in rows])
        back = np.linalg.inv(d_ends[:, :, :size])
        self._transition = np.concatenate([-back @ d_ends[:, :, size:], back, back @ defects[:, :, None]], axis=2)
        self._data = self.data[:, :-1, :size] @ self._transition
        self._data[:, :, :PUSHES] += self.data[:, :-1, size:-1]
        self._data[:, :, -1] += self.data[:, :-1, -1]

    def filter(self, prior: Array, push_spreads: Array, jump_spreads: Array) -> Pass:
        """`prior` is [R | z] on the first knot's change; the spreads have a row for each segment."""
        segments, size = jump_spreads.shape
        jumping = np.flatnonzero(jump_spreads.any(axis=0))
        spreads = np.hstack([push_spreads, jump_spreads[:, jumping]])
        count = spreads.shape[1]
        columns = np.r_[np.arange(PUSHES), PUSHES + jumping, PUSHES + np.arange(size + 1)]
        factors = np.hstack([push_spreads, -jump_spreads[:, jumping], np.ones((segments, size + 1))])[:, None]
        width = count + size + 1
        stack = np.zeros((count + size + self._data.shape[1], width), order="F")
        transition, solved = self._transition[:, :, columns], np.empty((segments, width, width))
        transition *= factors
        upper, noise, root = _upper(width, width), np.eye(count, width), prior
        for step, data, factor, result in zip(transition, self._data, factors, solved, strict=True):
            stack[:size] = root[:, :-1] @ step
            stack[:size, -1] += root[:, -1]
            stack[size:-count], stack[-count:] = data[:, columns] * factor, noise
            root = np.multiply(_factorised(stack, in_place=True)[:width], upper, out=result)[count:-1, count:]
        diagonal = abs(np.einsum("kii->ki", solved))
        surprise = diagonal[:, -1] ** 2
        cost = surprise.sum() / 2 + np.log(diagonal[:, :count]).sum() + np.log(diagonal[-1, count:-1]).sum()
        return Pass(
            solved[:, count:-1, count:], surprise, -float(cost), solved[:, :count], transition, spreads, jumping
        )
