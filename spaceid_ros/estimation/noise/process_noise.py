"""How the marginal likelihood depends on the process noises' levels, all at once.

The smoother's costates give its slope by each variance, and one more run of the filter's means gives its curvature,
the average information of Gilmour, Thompson and Cullis. Neither needs a pass under other levels.
"""

from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation.dynamics.variables import ProcessNoise
from spaceid_ros.estimation.solver.fit import Fit
from spaceid_ros.estimation.solver.tuning import Levels
from spaceid_ros.estimation.work import Work, work_of
from spaceid_ros.model.spatial import Array

_SWEEPS = 20  # of coordinate descent on a few variances; a step that falls short is followed by another


class Score(NamedTuple):
    """The slope by a noise's variance is half of `seen` − `expected`, and the curvature is half of `information`.

    The estimates below are exact for a noise whose effect has equal eigenvalues, however far its level is off.
    """

    noises: list[ProcessNoise]  # those that may rise, and can show in these data
    variances: Array
    seen: Array
    expected: Array
    information: Array

    def gains(self) -> Array:
        """Return the log likelihood that each would gain alone at its best level, or zero if a bound holds it."""
        ratio = self.seen / self.expected
        freedom = self.seen * self.expected / self.information.diagonal()
        lowest, highest = self._bounds()
        is_free = np.where(ratio > 1, self.variances < highest, self.variances > lowest)
        return is_free * freedom / 2 * (ratio - 1 - np.log(ratio))

    def evidence(self) -> Array:
        """Return the log likelihood that each would lose at its floor, if it is at its best. This errs low."""
        curvature = self.information.diagonal()
        share = np.minimum((self.variances - self._bounds()[0]) * curvature / self.seen, 1 - 1e-6)
        return self.seen * self.expected / curvature / 2 * (share / (1 - share) + np.log1p(-share))

    def step(self, moving: Array) -> Array:
        """Return the change of the variances by Newton's method, within their bounds. Only those `moving` change."""
        slope = (self.seen - self.expected) * self.seen / self.expected
        lowest, highest = self._bounds() - self.variances
        change = np.zeros(len(slope))
        for index in list(np.flatnonzero(moving)) * _SWEEPS:
            best = change[index] + (slope[index] - self.information[index] @ change) / self.information[index, index]
            change[index] = min(max(best, lowest[index]), highest[index])
        return change

    def levels(self, change: Array) -> Levels:
        """Return the levels after a change of the variances."""
        is_raised = change > self._bounds()[0] - self.variances
        return {
            noise.name: min(float(np.sqrt(variance)), noise.highest)
            for noise, variance, raised in zip(self.noises, self.variances + change, is_raised, strict=True)
            if raised
        }

    def _bounds(self) -> Array:
        return np.square([[each.floor for each in self.noises], [each.highest for each in self.noises]])


def score(fit: Fit) -> Work[Score]:
    """Return the score of a fit's levels, with the constants and the states integrated out."""
    linearisation = fit.linearisation
    posterior = fit.posterior
    forward = fit.forward
    noises = [each for each in linearisation.problem.process_noises if each.highest > each.floor]
    units = np.square(np.stack([linearisation.unit_sigmas[each.name] for each in noises], axis=2))
    by_constants = forward.innovations[:, :, :-1] @ posterior.factor
    least = forward.innovations @ posterior.belief.offsets(posterior.mode)
    costates, variances = forward.costates(np.dstack([least, by_constants]))
    costate = costates[:, :, 0]
    seen = np.einsum("ks,ksn->n", np.square(costate), units)
    expected = np.einsum("ks,ksn->n", variances - np.square(costates[:, :, 1:]).sum(axis=2), units)
    responses = forward.responses(units * costate[:, :, None]).reshape(-1, len(noises))
    absorbed = by_constants.reshape(len(responses), -1).T @ responses
    information = responses.T @ responses - absorbed.T @ absorbed
    shown = np.flatnonzero((seen > 0) & (expected > 0) & (information.diagonal() > 0))
    present = np.square([fit.tuning.levels.get(each.name, each.floor) for each in noises])
    yield work_of(least.size / 2, len(posterior.root))
    return Score(
        [noises[each] for each in shown], present[shown], seen[shown], expected[shown], information[shown][:, shown]
    )
