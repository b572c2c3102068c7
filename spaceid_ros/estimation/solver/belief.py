"""What the data so far say of the constants, and of the state at one instant."""

from dataclasses import dataclass, replace

import numpy as np

from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.estimation.solver.triangular import back_substituted, inverse, triangular
from spaceid_ros.model.spatial import Array


@dataclass(frozen=True, eq=False)
class Belief:
    """With t = [θ − `constants`; −1], the data's cost is |`root` t|², and x − `state` is `mean` t + `factor` u.

    Here u has unit variance. The priors of θ are not in the root, so that a tolerance can still grow later.
    """

    constants: Array
    state: Array
    root: Array  # square and upper triangular; its last entry is the residual that no θ explains
    mean: Array
    factor: Array

    @classmethod
    def blank(cls, problem: Problem) -> "Belief":
        """Return the belief before any data. The first interval restarts the states that are not zero at first."""
        states = problem.state_count
        width = problem.constant_count + 1
        zeros = np.zeros((states, width)), np.zeros((states, states))
        return cls(problem.nominal, np.zeros(states), np.zeros((width, width)), *zeros)

    def about(self, constants: Array) -> "Belief":
        """Return the same belief, written about other constants."""
        if constants is self.constants:
            return self
        shift = constants - self.constants
        root = self.root.copy()
        mean = self.mean.copy()
        root[:, -1] -= root[:, :-1] @ shift
        mean[:, -1] -= mean[:, :-1] @ shift
        return Belief(constants, self.state, root, mean, self.factor)

    def offsets(self, constants: Array) -> Array:
        """Return t for these constants."""
        return np.r_[constants - self.constants, -1.0]

    def expected_state(self, problem: Problem, constants: Array) -> Array:
        """Return the likeliest state, given the constants."""
        return problem.plus(self.state, self.mean @ self.offsets(constants))

    def given_the_rest(self, entries: Array) -> "Belief":
        """Return the belief in these entries of θ alone, with the others taken as exact."""
        columns = np.r_[entries, -1]
        root = triangular(self.root[:, columns])
        return replace(self, constants=self.constants[entries], root=root, mean=self.mean[:, columns])

    def widened(self, entries: Array, nominal: Array) -> "Belief":
        """Return the belief in a larger θ, of which these are the `entries`. Of the others it knows nothing."""
        columns = np.r_[entries, len(nominal)]
        constants = nominal.copy()
        constants[entries] = self.constants
        root = np.zeros((len(self.root), len(nominal) + 1))
        mean = np.zeros((len(self.mean), len(nominal) + 1))
        root[:, columns] = self.root
        mean[:, columns] = self.mean
        return replace(self, constants=constants, root=triangular(root), mean=mean)

    def with_states(self, embedding: Array) -> "Belief":
        """Return the belief in a larger x, into which this matrix puts the present one. The new states are zero."""
        factor = embedding @ self.factor @ embedding.T
        return replace(self, state=embedding @ self.state, mean=embedding @ self.mean, factor=factor)

    def faded(self, weight: float, drift: Array) -> "Belief":
        """Return the belief with its information on θ multiplied by `weight`, after a random step of the state.

        `drift` is that step's sigma for each entry of x.
        """
        factor = triangular(np.vstack([self.factor.T, np.diag(drift)])).T
        return replace(self, root=np.sqrt(weight) * self.root, factor=factor)

    def diffused(self, entries: slice, sigma: Array) -> "Belief":
        """Return the belief after these constants have taken a random step of this sigma."""
        count = len(sigma)
        rows = np.hstack([-self.root[:, entries] * sigma, self.root])
        root = triangular(np.vstack([np.eye(count, rows.shape[1]), rows]))[count:, count:]
        factor = triangular(np.hstack([self.factor, self.mean[:, entries] * sigma]).T).T
        return replace(self, root=root, factor=factor)

    def marginalised(self, mask: Array, nominal: Array, sigma: Array) -> "Belief":
        """Integrate the masked constants out under their prior. Their entries then stand for new unknowns."""
        gone = np.flatnonzero(mask)
        kept = np.r_[np.flatnonzero(~mask), len(mask)]
        count = len(gone)
        prior = np.column_stack([np.eye(len(mask))[gone], (nominal - self.constants)[gone]]) / sigma[gone, None]
        solved = triangular(np.vstack([self.root, prior])[:, np.r_[gone, kept]])
        own = solved[:count, :count]
        root = np.zeros_like(self.root)
        mean = np.zeros_like(self.mean)
        root[np.ix_(kept, kept)] = solved[count:, count:]
        mean[:, kept] = self.mean[:, kept] - self.mean[:, gone] @ back_substituted(own, solved[:count, count:])
        factor = triangular(np.hstack([self.factor, self.mean[:, gone] @ inverse(own)]).T).T
        return Belief(np.where(mask, nominal, self.constants), self.state, root, mean, factor)
