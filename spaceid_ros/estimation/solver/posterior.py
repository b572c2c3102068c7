"""The constants' posterior: what the data say, with the tolerances and the user's priors."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from spaceid_ros.estimation.dynamics.priors import BodyPrior, prior_rows
from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.estimation.solver.belief import Belief
from spaceid_ros.estimation.solver.triangular import back_substituted, inverse, updated
from spaceid_ros.model.spatial import Array


class Posterior:
    """`sigma` is the prior sigma of each entry of θ. The bodies' `priors` are linearised at the `estimate` of θ."""

    def __init__(
        self, problem: Problem, belief: Belief, sigma: Array, priors: Sequence[BodyPrior], estimate: Array
    ) -> None:
        self.problem = problem
        self.belief = belief
        self.sigma = sigma
        self.priors = priors
        self.estimate = estimate
        tolerances = np.column_stack([np.diag(1 / sigma), (problem.nominal - belief.constants) / sigma])
        self.without_priors = updated(belief.root, tolerances, rows_are_upper=True)

    def with_sigma(self, sigma: Array) -> "Posterior":
        """Return the posterior under other tolerances."""
        return Posterior(self.problem, self.belief, sigma, self.priors, self.estimate)

    def at(self, estimate: Array) -> "Posterior":
        """Return the same posterior, with the bodies' priors linearised elsewhere."""
        moved = object.__new__(Posterior)
        names = ("problem", "belief", "sigma", "priors", "without_priors")
        vars(moved).update({name: getattr(self, name) for name in names}, estimate=estimate)
        return moved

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
