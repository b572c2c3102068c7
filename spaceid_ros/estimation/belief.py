"""What is known of the state at one instant."""

from dataclasses import dataclass

import numpy as np

from spaceid_ros.estimation.information import loosened
from spaceid_ros.estimation.problem import Problem
from spaceid_ros.model.spatial import Array


@dataclass(frozen=True, eq=False)
class Belief:
    """The cost |R (x − origin) − z|² on a state x, as `root` = [R | z], and the best physical `state`."""

    root: Array
    origin: Array
    state: Array

    def about(self, problem: Problem, origin: Array) -> Array:
        """[R | z] for a change from another origin."""
        root = self.root.copy()
        root[:, -1] -= root[:, :-1] @ problem.minus(origin, self.origin)
        return root

    def forgetting(self, problem: Problem, mask: Array, values: Array, spread: Array) -> "Belief":
        """The masked entries become `values` ± `spread`; what is known of the rest stays."""
        state = np.where(mask, values, self.state)
        return Belief(loosened(self.about(problem, state), mask, spread), state, state)

    def sigma(self) -> Array:
        return np.linalg.norm(np.linalg.inv(self.root[:, :-1]), axis=1)
