"""The constants' posterior: what the data say, with the tolerances and the user's priors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spaceid_ros.estimation.dynamics.priors import BodyPrior, prior_rows
from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.estimation.solver.belief import Belief
from spaceid_ros.estimation.solver.triangular import back_substituted, inverse, updated
from spaceid_ros.model.spatial import Array


@dataclass(frozen=True, eq=False)
class Posterior:
    """`sigma` is the prior sigma of each entry of θ. The bodies' `priors` are linearised at the `estimate` of θ."""

    problem: Problem
    belief: Belief
    sigma: Array
    priors: Sequence[BodyPrior]
    estimate: Array

    def with_sigma(self, sigma: Array) -> "Posterior":
        """Return the posterior under other tolerances."""
        return replace(self, sigma=sigma)

    def at(self, estimate: Array) -> "Posterior":
        """Return the same posterior, with the bodies' priors linearised elsewhere."""
        return replace(self, estimate=estimate)

    @cached_property
    def without_priors(self) -> Array:
        """The square root of the cost of the data and the tolerances, about the belief's constants."""
        offsets = self.problem.nominal - self.belief.constants
        tolerances = np.column_stack([np.diag(1 / self.sigma), offsets / self.sigma])
        return updated(self.belief.root, tolerances, rows_are_upper=True)

    @cached_property
    def root(self) -> Array:
        """The square root of the whole cost, about the belief's constants."""
        if not self.priors:
            return self.without_priors
        bodies = self.problem.bodies
        rows = prior_rows(self.estimate[bodies], self.priors)
        rows[:, -1] += rows[:, :-1] @ (self.estimate - self.belief.constants)[bodies]
        root = self.without_priors.copy()
        root[bodies.start :, bodies.start :] = updated(root[bodies.start :, bodies.start :], rows)
        return root

    @cached_property
    def factor(self) -> Array:
        """The factor F of the covariance F Fᵀ of θ."""
        return inverse(self.root[:-1, :-1])

    @property
    def mode(self) -> Array:
        """The θ of least cost, whether its bodies are possible or not."""
        return self.belief.constants + back_substituted(self.root[:-1, :-1], self.root[:-1, -1])

    @property
    def cost(self) -> float:
        """The χ² of data and priors at the estimate, with the states at their best."""
        return float(np.square(self.root @ self.belief.offsets(self.estimate)).sum())

    @property
    def log_evidence(self) -> float:
        """The logarithm of the marginal likelihood, but for the innovations' determinant."""
        diagonal = abs(self.root.diagonal())
        return float(-(diagonal[-1] ** 2) / 2 - np.log(diagonal[:-1] * self.sigma).sum())
