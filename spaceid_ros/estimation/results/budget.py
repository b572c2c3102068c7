"""The error budget: which tolerances and noises make up each sigma, and so what is worth measuring next.

An estimate is linear in every prior and every reading, so its variance is a sum of their parts.
"""

import numpy as np

from spaceid_ros.estimation.dynamics.priors import prior_rows
from spaceid_ros.estimation.results.outputs import joint_factor, link_inertials
from spaceid_ros.estimation.results.solution import Solution
from spaceid_ros.estimation.solver.fit import Fit
from spaceid_ros.model import inertial
from spaceid_ros.model.spatial import Array, block_diagonal, times
from spaceid_ros.settings import PARAMETER_NAMES

Budget = dict[str, dict[str, dict[str, float]]]  # by link, parameter and source: its share of the variance
_LEAST_SHARE = 0.01  # of a variance: a smaller source is not worth listing
_UNSEEN = "changes too recent to have shown"
_EARLIER = "the noise of earlier data"


def error_budget(solution: Solution, fit: Fit | None) -> Budget:
    """Return the shares of each value's variance, the largest first. Those under 1% are left out.

    `fit` is one of the solution's window, if that has any data.
    """
    posterior = solution.posterior
    problem = solution.problem
    linear, jacobian = link_inertials(posterior)
    to_values = block_diagonal([inertial.values_jacobian(each) for each in linear.reshape(-1, 10)])
    values_factor = to_values @ jacobian @ joint_factor(posterior)
    by_constants, by_states = np.hsplit(values_factor, [problem.constant_count])
    gains = posterior.factor @ by_constants.T  # the covariance of θ with each value, but for the states' own part
    parts = {_UNSEEN: np.square(by_states).sum(axis=1)}
    for constant in problem.constants:
        place = problem.place[constant.name]
        part = np.square(gains[place] / posterior.sigma[place, None]).sum(axis=0)
        parts[constant.source] = parts.get(constant.source, 0.0) + part
    stated = prior_rows(solution.constants[problem.bodies], posterior.priors)[:, :-1] @ gains[problem.bodies]
    parts["the stated priors"] = np.square(stated).sum(axis=0)
    from_data = np.square(posterior.belief.root[:-1, :-1] @ gains).sum(axis=0)
    noises = {_EARLIER: from_data} if fit is None else _noise_parts(fit, gains)
    # Data that have left the window are taken to have been like those in it.
    scale = from_data / np.maximum(sum(noises.values()), 1e-300)
    parts |= {source: part * scale for source, part in noises.items()}
    shares = np.array(list(parts.values())) / np.maximum(np.square(values_factor).sum(axis=1), 1e-300)
    sources = list(parts)
    found = [
        {sources[row]: round(float(column[row]), 3) for row in np.argsort(-column) if column[row] >= _LEAST_SHARE}
        for column in shares.T
    ]
    return {
        link: dict(zip(PARAMETER_NAMES, found[10 * index : 10 * index + 10], strict=True))
        for index, link in enumerate(problem.links)
    }


def _noise_parts(fit: Fit, gains: Array) -> dict[str, Array]:
    """Move the constants by `gains`, let the states follow, and see which readings and process noises resist."""
    linearisation = fit.linearisation
    smoothed = fit.forward.smoothed(np.vstack([gains, np.zeros(gains.shape[1])]))
    parts = {}
    for name, jacobian in linearisation.jacobians.items():
        squares = np.zeros(gains.shape[1])
        intervals = linearisation.intervals(name)
        for interval in np.unique(intervals):
            own = intervals == interval
            change = times(jacobian[own], np.vstack([smoothed.changes[interval], gains]))
            squares += np.square(change * fit.weighted[name].weights[own, :, None]).sum(axis=(0, 1))
        parts[f"the noise of the {name.replace('_', ' ')} readings"] = squares
    sigmas = np.maximum(linearisation.process_sigmas(fit.tuning.levels), 1e-300)
    for noise in linearisation.problem.process_noises:
        share = fit.tuning.levels.get(noise.name, noise.floor) * linearisation.unit_sigmas[noise.name] / sigmas
        parts[noise.source] = np.square(share[:, :, None] * smoothed.noise).sum(axis=(0, 1))
    return parts
