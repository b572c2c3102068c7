"""Names the calibrations that come out far beyond their tolerance."""

import numpy as np

from spaceid_ros.estimation.significance import CLEAR
from spaceid_ros.estimation.solver.fit import Fit

_FAR = 5.0  # tolerances


def far_out(fit: Fit) -> tuple[list[str], list[str]]:
    """Return a sentence for each, the furthest first: those that a built robot may have, and those that none has."""
    problem = fit.linearisation.problem
    values = problem.values(fit.step.constants)
    sigma = np.linalg.norm(fit.posterior.factor, axis=1)
    found = []
    for constant in problem.constants:
        errors = abs(values[constant.name])
        far = (errors > _FAR * constant.sigmas) & (errors > CLEAR * sigma[problem.place[constant.name]])
        if constant.describe is not None and far.any():
            is_gross = bool((errors[far] > constant.limit).any())
            found.append((float((errors / constant.sigmas).max()), is_gross, constant.describe(values)))
    found.sort(reverse=True)
    possible = [f"Far beyond its tolerance: {text}." for _, is_gross, text in found if not is_gross]
    gross = [f"The best fit is no robot built to this URDF: {text}." for _, is_gross, text in found if is_gross]
    return possible, gross
