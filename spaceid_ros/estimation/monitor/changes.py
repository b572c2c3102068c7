"""The one test for a change: an interval's normalised innovation squared (NIS).

It is twice the log likelihood ratio of "any state" over the hypothesis at hand.
"""

import numpy as np

from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.model.spatial import Array

_FALSE_ALARM_SIGMAS = 6.4  # the normal quantile of one false alarm in 10¹⁰ intervals, under Gaussian noise


def is_alarming(problem: Problem, nis: Array | float) -> bool:
    """Test against Wilson and Hilferty's χ² quantile. An innovation has no more entries than there are states."""
    freedom = problem.state_count
    variance = 2 / (9 * freedom)
    return not np.max(nis) <= freedom * (1 - variance + _FALSE_ALARM_SIGMAS * np.sqrt(variance)) ** 3
