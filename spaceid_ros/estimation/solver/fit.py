"""The linear problem at one linearisation point, under given weights, and its solution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation.dynamics.priors import BodyPrior
from spaceid_ros.estimation.solver.belief import Belief
from spaceid_ros.estimation.solver.linearisation import Batch, Errors, Linearisation
from spaceid_ros.estimation.solver.posterior import Posterior
from spaceid_ros.estimation.solver.smoother import Chain, Pass
from spaceid_ros.estimation.solver.step import constant_step, relative_change
from spaceid_ros.estimation.solver.tuning import Tuning, Weighted, grown_sigma
from spaceid_ros.estimation.work import Work
from spaceid_ros.model.spatial import Array, apply


class Knowledge(NamedTuple):
    """What is known of the unknown bodies beside the data."""

    guess: Array  # π, which holds what the data leave open
    priors: Sequence[BodyPrior]
    basis: Array  # the momentum basis in a few poses, in which a change of the robot's inertia is measured


class Step(NamedTuple):
    """Where a step from the estimate leads."""

    constants: Array
    changes: Array  # of the knots
    noise: Array  # the process noise that enters each knot
    errors: Errors  # the residuals that it should leave
    size: float  # the χ² of the change in all predictions and tolerances
    moved: float  # the relative change of the robot's inertia
    offsets: Array  # t, as the linearised data see it


@dataclass(frozen=True, eq=False)
class Fit:
    """A solved linearisation. It steps from the estimate of its `posterior`."""

    linearisation: Linearisation
    weighted: dict[str, Weighted]
    tuning: Tuning
    knowledge: Knowledge
    chain: Chain
    forward: Pass
    posterior: Posterior
    damping: float = 0.0

    @property
    def estimate(self) -> Array:
        """The θ from which it steps."""
        return self.posterior.estimate

    @property
    def log_likelihood(self) -> float:
        """The logarithm of the data's marginal likelihood, but for a term that their number alone sets."""
        density = sum(each.log_density for each in self.weighted.values())
        return self.posterior.log_evidence - self.forward.log_determinant + density

    def retuned(self, tuning: Tuning) -> Work["Fit"]:
        """Return the fit under the same weights, with other levels and tolerances."""
        fit = yield from solve(self.linearisation, self.weighted, tuning, self.knowledge, self.estimate, self.chain)
        return replace(fit, damping=self.damping)

    @cached_property
    def step(self) -> Step:
        """The damped Gauss-Newton step."""
        linearisation = self.linearisation
        bodies = linearisation.problem.bodies
        guess, _, basis = self.knowledge
        belief = self.posterior.belief
        linear, constants, fraction = constant_step(self.posterior, basis, guess, self.damping)
        smoothed = self.forward.smoothed(belief.offsets(self.estimate + (linear - self.estimate) / fraction))
        changes = fraction * smoothed.changes
        errors = linearisation.errors(linear, changes)
        # The knots go with the linearisation's constants, so the way from those to the estimate is no part of the step.
        way = np.r_[self.estimate - belief.constants, 0.0]
        before = linearisation.errors(self.estimate, self.forward.smoothed(way).changes if way.any() else None)
        size = sum(
            np.square((errors[name] - before[name]) * each.weights).sum() for name, each in self.weighted.items()
        )
        size += np.square((linear - self.estimate) / self.posterior.sigma).sum()
        noise = smoothed.noise * linearisation.process_sigmas(self.tuning.levels)
        moved = relative_change(basis, self.estimate[bodies], constants[bodies])
        return Step(constants, changes, noise, errors, float(size), moved, belief.offsets(linear))

    @cached_property
    def least_errors(self) -> Errors:
        """The residuals that no θ removes. Noise that was learned from a step that falls short would hold it back."""
        mode = self.posterior.mode
        return self.linearisation.errors(mode, self.forward.smoothed(self.posterior.belief.offsets(mode)).changes)

    @property
    def stepped(self) -> Batch:
        """The batch with its knots after the step."""
        batch = self.linearisation.batch
        return replace(batch, knots=self.linearisation.problem.plus(batch.knots, self.step.changes))

    def batch_at(self, constants: Array) -> Batch:
        """Return the batch with the likeliest knots for these constants."""
        batch = self.linearisation.batch
        changes = self.forward.smoothed(self.posterior.belief.offsets(constants)).changes
        return replace(batch, knots=self.linearisation.problem.plus(batch.knots, changes))

    @property
    def innovations(self) -> Array:
        """Each interval's normalised innovation squared, at the θ of least cost.

        That θ may be no possible body, but a wrong model of the known links is no event.
        """
        offsets = self.posterior.belief.offsets(self.posterior.mode)
        return np.square(apply(self.forward.innovations, offsets)).sum(axis=1)


def solve(
    linearisation: Linearisation,
    weighted: dict[str, Weighted],
    tuning: Tuning,
    knowledge: Knowledge,
    estimate: Array,
    chain: Chain | None = None,
) -> Work[Fit]:
    """Return the fit that steps from `estimate`. `chain` is that of these weights, where it is at hand.

    Raises `LinAlgError` if the linearisation is not finite.
    """
    problem = linearisation.problem
    if chain is None:
        chain = yield from linearisation.chain(weighted)
    prior = linearisation.prior
    forward = yield from chain.filter(prior, linearisation.process_sigmas(tuning.levels))
    belief = Belief(prior.constants, linearisation.end, forward.root, forward.mean, forward.factor)
    if not np.isfinite(forward.root).all():
        raise np.linalg.LinAlgError("the linearisation is not finite")
    posterior = Posterior(problem, belief, grown_sigma(problem, tuning.growth), knowledge.priors, estimate)
    return Fit(linearisation, weighted, tuning, knowledge, chain, forward, posterior)
