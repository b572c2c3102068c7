"""Triangular square roots. A *root* [R | z] stands for the cost |R δ − z|²."""

from functools import lru_cache

import numpy as np

from spaceid_ros.model.lapack import dgeqrf, dgeqrt, dtpqrt, dtrtri, dtrtrs
from spaceid_ros.model.spatial import Array

_WIDE = 48  # columns beyond which a QR decomposition is quicker in blocks
_BLOCK = 16  # columns in each of those blocks


@lru_cache(maxsize=32)
def upper_mask(rows: int, columns: int) -> Array:
    """Return ones on and above the diagonal."""
    return np.triu(np.ones((rows, columns)))


def triangular(rows: Array) -> Array:
    """Return the square R of a QR decomposition, with zero rows where there were too few."""
    columns = rows.shape[1]
    if len(rows) < columns:
        rows = np.vstack([rows, np.zeros((columns - len(rows), columns))])
    if not columns:
        return rows[:0]
    factorised = dgeqrt(_BLOCK, rows)[0] if columns > _WIDE else dgeqrf(rows)[0]
    return factorised[:columns] * upper_mask(columns, columns)


def updated(upper: Array, rows: Array, rows_are_upper: bool = False) -> Array:
    """Return the R of a square upper triangle with more rows below it."""
    if not len(rows):
        return upper
    return dtpqrt(len(rows) if rows_are_upper else 0, min(_BLOCK, len(upper)), upper, rows)[0]


def back_substituted(upper: Array, target: Array, transpose: bool = False) -> Array:
    """Solve R x = b, or Rᵀ x = b."""
    return dtrtrs(upper, target, trans=int(transpose))[0] if len(upper) else target


def inverse(upper: Array) -> Array:
    """Invert an upper triangle."""
    return dtrtri(upper)[0] if len(upper) else upper
