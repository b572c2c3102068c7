"""What is reported, as functions of the posterior: the links' π, the whole robot, and the extras."""

import numpy as np

from spaceid_ros.estimation.dynamics.shooting import Configuration
from spaceid_ros.estimation.dynamics.variables import Values
from spaceid_ros.estimation.results.summary import System
from spaceid_ros.estimation.solver.posterior import Posterior
from spaceid_ros.model import inertial
from spaceid_ros.model.body_partials import CENTRE, LOCKED_INERTIA, MASS
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.span import Span


def _values(posterior: Posterior) -> Values:
    """Return the estimate of every constant, and of every state at the latest instant."""
    problem = posterior.problem
    state = posterior.belief.expected_state(problem, posterior.estimate)
    return {
        **problem.values(posterior.estimate),
        **{each.name: state[problem.place[each.name]] for each in problem.states},
    }


def joint_factor(posterior: Posterior, factor: Array | None = None) -> Array:
    """Return a factor of the covariance of the latest x and of θ together, given one of θ, or else the posterior's.

    Its first columns are that factor's, and the rest have what the states leave open even where θ is known.
    """
    belief = posterior.belief
    factor = posterior.factor if factor is None else factor
    by_constants = np.vstack([belief.mean[:, :-1] @ factor, factor])
    return np.hstack([by_constants, np.vstack([belief.factor, np.zeros((len(factor), len(belief.factor)))])])


def link_inertials(posterior: Posterior) -> tuple[Array, Array]:
    """Return the unknown links' π as they are now, and its Jacobian by x and θ."""
    problem = posterior.problem
    values = _values(posterior)
    linear = np.zeros((len(problem.links), 10))
    jacobian = np.zeros((len(problem.links), 10, problem.state_count + problem.constant_count))
    for index, link in enumerate(problem.links):
        for part in filter(None, (model.inertials(link, values) for model in problem.mass_models)):
            linear[index] += part.value
            for name, block in part.partials.items():
                if isinstance(name, str) and name in problem.column:
                    jacobian[index, :, problem.column[name]] += block
    return linear.ravel(), jacobian.reshape(-1, jacobian.shape[2])


def whole_robot(posterior: Posterior, positions: Array) -> tuple[Array, Array]:
    """Return the whole robot's π in one pose, and the Jacobian of its values by x and θ.

    The data see its inertia about its centre. So the Jacobian is taken where they were linearised: anywhere else, an
    unknown centre would leak into that inertia.
    """
    problem = posterior.problem
    span = Span.at_rest(positions)
    states = posterior.belief.expected_state(problem, posterior.estimate)
    linearised = Configuration(problem, span, posterior.belief.constants, states)
    partials = linearised.body_partials(problem.column, np.zeros((2, 3)), with_inertia=True)[:, :, 0]
    linear = Configuration(problem, span, posterior.estimate, states).terms_at_rest[0, :10]
    return linear, np.vstack([partials[MASS], partials[CENTRE], partials[LOCKED_INERTIA]])


def relative_sigma(system: System, planar: bool) -> float:
    """Return the largest sigma of the whole robot's inertia, over its size."""
    sigma = np.linalg.norm(system.factor[[9] if planar else slice(4, None)], axis=1)
    return float(sigma.max() / inertial.to_values(system.linear)[4:].max())


def extras(posterior: Posterior) -> dict[str, tuple[float, float]]:
    """Return the value and the sigma of each figure that the components report, where it was estimated."""
    problem = posterior.problem
    values = _values(posterior)
    factor = joint_factor(posterior)
    found = {}
    for name, variables, index, is_gain in (extra for each in problem.components for extra in each.extras()):
        value = float(is_gain)
        row = np.zeros(factor.shape[1])  # of the covariance factor
        for variable in variables:
            entry = min(index, len(values[variable]) - 1)
            own = float(values[variable][entry])
            own_row = factor[problem.column[variable]][entry] if variable in problem.column else 0.0
            row = row * (1 + own) + value * own_row if is_gain else row + own_row
            value = value * (1 + own) if is_gain else value + own
        if row.any():
            found[name] = value, float(np.linalg.norm(row))
    return found
