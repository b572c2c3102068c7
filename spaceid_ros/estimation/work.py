"""Long computations as generators that count their work, so that a scheduler can pause them.

Work is counted from the sizes of the arrays, never timed. So the same data are worked through in the same steps on
every machine.
"""

from collections.abc import Generator
from typing import TypeVar

T = TypeVar("T")
Work = Generator[float, None, T]  # yields the work of each part as it is done, and returns the result
NODE_ROWS = 8  # differentiating the motion at one node is as much work as so many rows
_ROW_COLUMNS = 150  # handling a row at all is as much work as so many of its columns,
_CALL_ROWS = 150  # and the calls of one part, however small, as so many rows
_UNIT = 3e7  # numbers, which take about a second on the machine of docs/performance.md


def work_of(rows: float, columns: int) -> float:
    """Return the work of one part of a fit, which handles so many rows of a Jacobian."""
    return (rows + _CALL_ROWS) * (columns + _ROW_COLUMNS) / _UNIT


def done(work: Work[T]) -> T:
    """Run a computation to its end, and return its result."""
    try:
        while True:
            next(work)
    except StopIteration as end:
        return end.value
