"""All that the estimator knows at one instant."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np

from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.estimation.monitor.consistency import Verdict
from spaceid_ros.estimation.results import outputs
from spaceid_ros.estimation.results.summary import System
from spaceid_ros.estimation.solver.belief import Belief
from spaceid_ros.estimation.solver.fit import Fit, Knowledge
from spaceid_ros.estimation.solver.linearisation import Batch
from spaceid_ros.estimation.solver.posterior import Posterior
from spaceid_ros.estimation.solver.step import relative_change
from spaceid_ros.estimation.solver.tuning import Tuning, grown_sigma
from spaceid_ros.model.spatial import Array

UNMODELLED = 3  # the columns of `Solution.unmodelled`
_IDEAL_SETTLED = 0.01  # once the robot's inertia has this relative sigma, old intervals need no new linearisation
BUILT_SETTLED = 0.03  # the same where the known links' tolerance is a floor under that sigma


@dataclass(frozen=True, eq=False)
class Solution:
    """A window of recent intervals. `prior` holds all that came before it, and `posterior` all that is known after it.

    Nothing in it is ever changed, so it is its own snapshot.
    """

    prior: Belief
    posterior: Posterior
    knowledge: Knowledge
    tuning: Tuning
    first_guess: Array  # of θ, from which a restart begins
    unmodelled: Array  # columns of errors in θ that the covariance leaves out
    positions: Array  # of the joints, at the newest reading,
    stamp: int = 0  # and that reading's stamp
    pieces: tuple[Batch, ...] = ()  # the window, as it was appended
    last_seen: Mapping[str, int] | None = None  # each channel's last stamp since the motion restarted
    at_rest: bool = False  # the angular momentum is still known to be zero
    anchored: bool = False  # the prior holds data on the present bodies
    motion: float = 0.0  # s of excitation since the unknown bodies were last new
    earlier_outliers: int = 0  # in the data that have left the window
    # The rest is of the last fit of the whole window.
    verdict: Verdict = field(default_factory=Verdict)
    fitted: int = 0  # the intervals that it saw,
    fitted_motion: float = 0.0  # and the `motion` until then
    converged: bool = True
    fit: Fit | None = None  # large, so it is kept only until more data come

    @classmethod
    def blank(cls, problem: Problem) -> "Solution":
        """Return what is known before any data."""
        knowledge = Knowledge(problem.guess, problem.stated, problem.rest_basis[None])
        belief = Belief.blank(problem)
        posterior = Posterior(problem, belief, problem.prior_sigma, knowledge.priors, problem.nominal)
        errors = np.zeros((problem.constant_count, UNMODELLED))
        positions = np.zeros(len(problem.robot.joints))
        at_rest = problem.settings.initial_momentum == "zero"
        return cls(belief, posterior, knowledge, Tuning(), problem.nominal, errors, positions, at_rest=at_rest)

    def concluded(self, belief: Belief, constants: Array, problem: Problem | None = None) -> "Solution":
        """Return the solution whose posterior has this belief and estimate, under the present tuning and priors."""
        problem = problem or self.problem
        sigma = grown_sigma(problem, self.tuning.growth)
        return replace(self, posterior=Posterior(problem, belief, sigma, self.knowledge.priors, constants))

    def begun_from(self, belief: Belief, constants: Array) -> "Solution":
        """Return the solution with an empty window, in which this belief is all that is known."""
        empty = replace(self, prior=belief, first_guess=constants, pieces=(), fitted=0, fitted_motion=0.0, fit=None)
        return replace(empty, converged=True).concluded(belief, constants)

    @property
    def problem(self) -> Problem:
        """The variables."""
        return self.posterior.problem

    @property
    def constants(self) -> Array:
        """The estimate of θ."""
        return self.posterior.estimate

    @property
    def state(self) -> Array:
        """The estimate of the state at the end of the last interval."""
        return self.posterior.belief.expected_state(self.problem, self.constants)

    @property
    def intervals(self) -> int:
        """The number of intervals in the window."""
        return sum(map(len, self.pieces))

    @cached_property
    def batch(self) -> Batch:
        """All intervals of the window."""
        first, *later = self.pieces
        return first.followed_by(reduce(Batch.followed_by, later)) if later else first

    @cached_property
    def moved(self) -> float:
        """The relative change of the robot's inertia from where the latest data were linearised."""
        bodies = self.problem.bodies
        return relative_change(self.knowledge.basis, self.posterior.belief.constants[bodies], self.constants[bodies])

    @cached_property
    def is_settled(self) -> bool:
        """Whether the robot is known well enough for old intervals to keep their linearisation.

        A mass whose sigma exceeds it is one that the data do not see, and is not waited for.
        """
        settings = self.problem.settings
        linear, jacobian = outputs.whole_robot(self.posterior, self.positions)
        system = System(linear, jacobian @ outputs.joint_factor(self.posterior))
        mass = np.linalg.norm(system.factor[0]) / linear[0]
        enough = BUILT_SETTLED if settings.tolerance.level else _IDEAL_SETTLED
        return outputs.relative_sigma(system, settings.table.enabled) < enough and not enough < mass < 1
