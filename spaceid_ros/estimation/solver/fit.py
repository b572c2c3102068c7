"""The linear problem at one linearisation point, its solution, and the tuning of all that weighs it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation.dynamics.priors import BodyPrior
from spaceid_ros.estimation.noise import process_noise, sensor_noise, tolerances
from spaceid_ros.estimation.solver.belief import Belief
from spaceid_ros.estimation.solver.linearisation import Batch, Errors, Linearisation
from spaceid_ros.estimation.solver.posterior import Posterior
from spaceid_ros.estimation.solver.smoother import Chain, Pass, squared_innovations
from spaceid_ros.estimation.solver.step import constant_step, relative_change
from spaceid_ros.model.spatial import Array

_SETTLED_WEIGHTS = 1.15  # weights that change by a smaller factor have converged
_GROSS = 3.0  # χ² for each residual, from which a calibration that is far off is tried before any process noise
_MOST_REWEIGHTINGS = 3  # at one linearisation point
_ONLY_NOISE = 1.0  # χ² for each residual, under which grown tolerances have explained all


@dataclass(frozen=True)
class Tuning:
    """All that the data have shown about noise and tolerances. Nothing in it is changed in place."""

    noise: sensor_noise.NoiseModel = field(default_factory=dict)
    levels: process_noise.Levels = field(default_factory=dict)
    growth: tolerances.Growth = field(default_factory=dict)
    evidence: dict[str, float] = field(default_factory=dict)  # the log likelihood that each level gained
    probes: dict[str, float] = field(default_factory=dict)  # see `process_noise.Tuned`


class Knowledge(NamedTuple):
    """What is known of the unknown bodies beside the data."""

    guess: Array  # π, which holds what the data leave open
    priors: Sequence[BodyPrior]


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
    """A linearisation under given weights and tuning. `estimate` is the θ from which it steps."""

    linearisation: Linearisation
    weighted: dict[str, sensor_noise.Weighted]
    tuning: Tuning
    knowledge: Knowledge
    estimate: Array
    damping: float = 0.0

    @classmethod
    def first(cls, linearisation: Linearisation, tuning: Tuning, knowledge: Knowledge, estimate: Array) -> "Fit":
        """Return the fit under the weights that the residuals call for before any step."""
        weighted = sensor_noise.weigh(linearisation, linearisation.errors(estimate), tuning.noise, fitted=False)
        return cls(linearisation, weighted, tuning, knowledge, estimate)

    def _changed(self, kept: Collection[str], **changes: object) -> "Fit":
        """Return a changed fit that keeps the named results, since the changes leave them as they are."""
        other = replace(self, **changes)  # type: ignore[arg-type]
        vars(other).update({name: vars(self)[name] for name in (*kept, "basis") if name in vars(self)})
        return other

    def release(self) -> None:
        """Free the large results, which are worked out again if they are needed."""
        self.linearisation.release()
        for name in ("chain", "forward"):
            vars(self).pop(name, None)

    def retuned(self, tuning: Tuning) -> "Fit":
        """Return the fit under the same weights, with other levels and tolerances."""
        return self._changed(("chain",), tuning=tuning)

    @property
    def log_likelihood(self) -> float:
        """The logarithm of the marginal likelihood, but for a term that only the weights change."""
        return self.posterior.log_evidence - self.forward.log_determinant

    def damped(self, damping: float) -> "Fit":
        """Return the same fit with another damping of its step."""
        if damping == self.damping:
            return self
        return self._changed(("chain", "forward", "belief", "posterior"), damping=damping)

    @cached_property
    def chain(self) -> Chain:
        """The weighted data of each interval."""
        return self.linearisation.chain({name: each.weights for name, each in self.weighted.items()})

    @cached_property
    def forward(self) -> Pass:
        """The filter's pass over all intervals."""
        return self.chain.filter(self.linearisation.prior, self.linearisation.process_sigmas(self.tuning.levels))

    @cached_property
    def belief(self) -> Belief:
        """What is known at the end of the last interval."""
        forward = self.forward
        return Belief(
            self.linearisation.prior.constants, self.linearisation.end, forward.root, forward.mean, forward.factor
        )

    def belief_after(self, count: int) -> Belief:
        """Return what the first intervals alone leave known."""
        linearisation = self.linearisation
        forward = self.chain.filter(linearisation.prior, linearisation.process_sigmas(self.tuning.levels), count)
        return Belief(
            linearisation.prior.constants, linearisation.ends[count - 1], forward.root, forward.mean, forward.factor
        )

    @cached_property
    def posterior(self) -> Posterior:
        """The posterior of the constants."""
        problem = self.linearisation.problem
        sigma = tolerances.grown_sigma(problem, self.tuning.growth)
        return Posterior(problem, self.belief, sigma, self.knowledge.priors, self.estimate)

    @cached_property
    def basis(self) -> Array:
        """The momentum basis in a few of the batch's poses, with the latest last."""
        return self.linearisation.problem.basis_along(self.linearisation.span)

    def with_poses_of(self, other: "Fit | None") -> "Fit":
        """Measure a change of the inertia in another fit's poses, which spares a filter step the kinematics."""
        if other is not None:
            vars(self)["basis"] = other.basis
        return self

    @cached_property
    def step(self) -> Step:
        """The damped Gauss-Newton step."""
        if not np.isfinite(self.forward.root).all():
            raise np.linalg.LinAlgError("the linearisation is not finite")
        linearisation = self.linearisation
        bodies = linearisation.problem.bodies
        linear, constants, fraction = constant_step(self.posterior, self.basis, self.knowledge.guess, self.damping)
        whole = self.belief.offsets(self.estimate + (linear - self.estimate) / fraction)
        smoothed = self.forward.smoothed(whole)
        changes = fraction * smoothed.changes
        errors = linearisation.errors(linear, changes)
        before = linearisation.errors(self.estimate)
        size = sum(
            np.square((errors[name] - before[name]) * each.weights).sum() for name, each in self.weighted.items()
        )
        size += np.square((linear - self.estimate) / self.posterior.sigma).sum()
        noise = smoothed.noise * linearisation.process_sigmas(self.tuning.levels)
        moved = relative_change(self.basis, self.estimate[bodies], constants[bodies])
        return Step(constants, changes, noise, errors, float(size), moved, self.belief.offsets(linear))

    @property
    def shortfall(self) -> float:
        """The χ² by which the step misses the least cost: it is damped, or the data ask for an impossible body."""
        return float(np.square(self.posterior.root[:-1] @ self.step.offsets).sum())

    @cached_property
    def least_errors(self) -> Errors:
        """The residuals that no θ removes. Noise that was learned from a step that falls short would hold it back."""
        if not np.isfinite(self.forward.root).all():
            raise np.linalg.LinAlgError("the linearisation is not finite")
        mode = self.posterior.mode
        return self.linearisation.errors(mode, self.forward.smoothed(self.belief.offsets(mode)).changes)

    @property
    def stepped(self) -> Batch:
        """The batch with its knots after the step."""
        batch = self.linearisation.batch
        return replace(batch, knots=self.linearisation.problem.plus(batch.knots, self.step.changes))

    @property
    def innovations(self) -> Array:
        """Each interval's normalised innovation squared, at the constants after the step."""
        return squared_innovations(self.forward, self.step.offsets)

    def reweighed(self, learning: bool, most: int = _MOST_REWEIGHTINGS) -> "Fit":
        """Return the fit under the weights that its own residuals call for, or itself if those are much the same."""
        fit = self
        for _ in range(most):
            errors = fit.least_errors
            noise = fit.tuning.noise
            weighted = sensor_noise.weigh(self.linearisation, errors, noise, fitted=True)
            if learning:
                noise = sensor_noise.learn(self.linearisation, errors, weighted, noise)
                weighted = sensor_noise.weigh(self.linearisation, errors, noise, fitted=True)
            if not sensor_noise.differ(weighted, fit.weighted, _SETTLED_WEIGHTS):
                break
            fit = fit._changed((), weighted=weighted, tuning=replace(fit.tuning, noise=noise))
        return fit

    @cached_property
    def input_gradient(self) -> Array:
        """The expected gradient of the cost that the joints' noise adds; see `InputNoise.gradient`."""
        return self.linearisation.input_noise.gradient({name: each.weights for name, each in self.weighted.items()})

    @cached_property
    def dispute(self) -> Array:
        """The error of θ to allow for where the data dispute a tolerance; see `tolerances.dispute`."""
        return tolerances.dispute(self.posterior, self.tuning.growth, ())

    def with_grown_tolerances(self, fixed: Collection[str]) -> "Fit":
        """Return the fit with the tolerances that its data ask for, or itself if it has them."""
        _, growth = tolerances.grow(self.posterior, self.tuning.growth, fixed)
        if growth == self.tuning.growth:
            return self
        return self._changed(("chain", "forward", "belief"), tuning=replace(self.tuning, growth=growth))

    @cached_property
    def _brief_noise(self) -> sensor_noise.NoiseModel:
        return sensor_noise.without_inflation(self.linearisation, self.least_errors, self.weighted, self.tuning.noise)

    @property
    def is_inflated(self) -> bool:
        """Whether a channel's noise has had to grow far beyond the brief part of its residuals."""
        return any(each is not self.tuning.noise[name] for name, each in self._brief_noise.items())

    def with_tuned_levels(self, fixed: Collection[str] = ()) -> "Fit":
        """Return the fit with the process noise that its data ask for.

        An inflated sensor noise would hide what has inflated it, so that is taken back first. Its cause may also be a
        calibration that is far off, which process noise would hide in turn. So the tolerances, but for the groups that
        are `fixed`, grow instead where that alone leaves no more than noise.
        """
        if not self.is_inflated:
            return self._tuned()
        noise = self._brief_noise
        weighted = sensor_noise.weigh(self.linearisation, self.least_errors, noise, fitted=True)
        brief = self._changed((), weighted=weighted, tuning=replace(self.tuning, noise=noise))
        if not self.tuning.levels and brief._least_cost > _GROSS:
            grown = brief.with_grown_tolerances(fixed)
            if grown._least_cost < _ONLY_NOISE:
                return grown
        return brief._tuned()

    @property
    def _least_cost(self) -> float:
        """The least χ² of data and priors, for each residual."""
        count = sum(np.count_nonzero(each.weights) for each in self.weighted.values())
        return float(self.posterior.root[-1, -1] ** 2 / max(count, 1))

    def _tuned(self) -> "Fit":
        def at(levels: process_noise.Levels) -> Fit:
            return self if levels == self.tuning.levels else self.retuned(replace(self.tuning, levels=levels))

        start = process_noise.Tuned(self.tuning.levels, {}, self.tuning.probes)
        levels, evidence, probes = process_noise.tune(
            self.linearisation, self.chain, start, lambda levels: at(levels).log_likelihood
        )
        best = at(levels)
        kept = ("chain", "forward", "belief", "posterior", "step", "least_errors")
        return best._changed(kept, tuning=replace(best.tuning, evidence=evidence, probes=probes))
