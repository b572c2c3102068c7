"""What an estimator carries from one run to the next, as plain data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from spaceid_ros.devices.base.commanded import Actuator
from spaceid_ros.estimation.dynamics.component import Mode
from spaceid_ros.estimation.dynamics.priors import BodyPrior, SeenShape, TargetPrior
from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.estimation.dynamics.variables import Restart, Scope
from spaceid_ros.estimation.results.solution import UNMODELLED, Solution
from spaceid_ros.estimation.solver.belief import Belief
from spaceid_ros.estimation.solver.triangular import triangular
from spaceid_ros.estimation.solver.tuning import Tuning
from spaceid_ros.model import inertial
from spaceid_ros.model.spatial import Array, norm


def remembered(solution: Solution) -> dict[str, Any]:
    """Return what is known of the constants that hold for a later run too, with the others marginalised."""
    problem = solution.problem
    posterior = solution.posterior
    saved = [each for each in problem.constants if each.scope is Scope.ROBOT]
    entries = np.concatenate([np.arange(problem.constant_count)[problem.place[each.name]] for each in saved])
    passing = ~np.isin(np.arange(problem.constant_count), entries)
    belief = posterior.belief.marginalised(passing, problem.nominal, posterior.sigma).given_the_rest(entries)
    lasting = {each.name: problem.place[each.name] for each in problem.states if each.restart is Restart.NEVER}
    return {
        "constants": [[each.name, len(each)] for each in saved],
        "estimate": posterior.estimate[entries].tolist(),
        "linearised_at": belief.constants.tolist(),
        "information": [row[index:].tolist() for index, row in enumerate(belief.root)],
        "prior_mean": problem.nominal[entries].tolist(),
        "prior_sigma": posterior.sigma[entries].tolist(),
        "unmodelled": solution.unmodelled[entries].tolist(),
        "growth": solution.tuning.growth,
        "states": {name: solution.state[place].tolist() for name, place in lasting.items()},
        "state_slopes": {name: belief.mean[place, :-1].tolist() for name, place in lasting.items()},
        "state_sigmas": {name: norm(belief.factor[place]).tolist() for name, place in lasting.items()},
        "actuators": [list(each) for each in problem.actuators],
        "modes": [list(each) for each in problem.modes],
        "positions": solution.positions.tolist(),
        "motion": solution.motion,
        "anchored": solution.anchored or solution.is_settled,
        "without_prior": sorted({problem.links[each.body] for each in problem.stated if each not in posterior.priors}),
        "seen": [
            [each.body, *(np.asarray(value).tolist() for value in vars(each.seen).values())]
            for each in posterior.priors
            if isinstance(each, SeenShape)
        ],
    }


def recalled(problem: Problem, memory: Mapping[str, Any]) -> Solution:
    """Return the solution that a memory stands for. Constants that these settings lack are marginalised."""
    fired = [each for listed in memory["actuators"] if (each := Actuator(*listed)).device in problem.settings.topics]
    actuators = tuple(dict.fromkeys([*problem.actuators, *fired]))
    problem = Problem(
        problem.robot, problem.settings, problem.kinds, actuators, [Mode(*_numbers(each)) for each in memory["modes"]]
    )
    places = _places(problem, memory["constants"])
    kept = np.flatnonzero(places >= 0)
    belief = _belief(problem, memory).marginalised(
        places < 0, _numbers(memory["prior_mean"]), _numbers(memory["prior_sigma"])
    )
    belief = belief.given_the_rest(kept).widened(places[kept], problem.nominal)
    estimate = problem.nominal.copy()
    estimate[places[kept]] = _numbers(memory["estimate"])[kept]
    np.linalg.cholesky(inertial.pseudo_inertia(estimate[problem.bodies].reshape(-1, 10)))
    unmodelled = np.zeros((problem.constant_count, UNMODELLED))
    unmodelled[places[kept]] = _numbers(memory["unmodelled"])[kept]
    growth = {str(name): float(factor) for name, factor in memory["growth"].items()}
    if not problem.settings.tolerance.level:
        growth = {
            each.name: growth[each.name] for each in problem.constants if each.always_grows and each.name in growth
        }
    priors: list[BodyPrior] = [
        each for each in problem.stated if problem.links[each.body] not in memory["without_prior"]
    ]
    priors += [SeenShape(int(body), TargetPrior(*map(_numbers, seen))) for body, *seen in memory["seen"]]
    positions = _numbers(memory["positions"])
    if positions.shape != (len(problem.robot.joints),):  # a joint that moves no mass may have come or gone
        positions = np.zeros(len(problem.robot.joints))
    blank = Solution.blank(problem)
    return replace(
        blank,
        knowledge=blank.knowledge._replace(priors=priors),
        tuning=Tuning(growth=growth),
        motion=float(memory["motion"]),
        anchored=bool(memory["anchored"]),
        positions=positions,
        unmodelled=unmodelled,
    ).begun_from(belief, estimate)


def from_version_1(problem: Problem, content: Mapping[str, Any]) -> dict[str, Any]:
    """Return the memory for a state of format 1, which holds only π and [R | z] for a change from it.

    That release took the known links as exact. So its π is tied here to the scale of their masses.
    """
    linear = _numbers(content["linear"])
    root = _numbers(content["information"])
    if root.shape != (len(linear), len(linear) + 1) or not np.diag(root).all():
        raise ValueError("the information does not go with the bodies")
    priors = [each for each in problem.stated if problem.links[each.body] not in content["without_prior"]]
    rows = np.zeros((len(root), problem.constant_count + 1))
    rows[:, problem.bodies.start :] = root
    masses = {name: link.linear[0] for name, link in problem.robot.links.items() if name not in problem.links}
    for name, mass in masses.items():
        if place := problem.place.get(f"{name}.mass"):
            rows[:, place.start] = -root[:, :-1] @ linear * mass / sum(masses.values())
    constants = np.r_[problem.nominal[: problem.bodies.start], linear]
    blank = Solution.blank(problem)
    belief = replace(blank.prior, constants=constants, root=triangular(rows))
    return remembered(replace(blank, knowledge=blank.knowledge._replace(priors=priors)).begun_from(belief, constants))


def _numbers(listed: Any) -> Array:
    numbers = np.array(listed, float)
    if not np.isfinite(numbers).all():
        raise ValueError("a number is not finite")
    return numbers


def _places(problem: Problem, constants: list[tuple[str, int]]) -> Array:
    """Return the index in this problem's θ of each saved entry; −1 where it has none."""
    known = {each.name: each for each in problem.constants}
    places: list[int] = []
    for name, size in constants:
        is_here = name in known and len(known[name]) == size
        places += range(problem.place[name].start, problem.place[name].stop) if is_here else [-1] * size
    return np.array(places)


def _belief(problem: Problem, memory: Mapping[str, Any]) -> Belief:
    constants = _numbers(memory["linearised_at"])
    root = np.zeros((len(constants) + 1, len(constants) + 1))
    for index, (row, saved) in enumerate(zip(root, memory["information"], strict=True)):
        row[index:] = _numbers(saved)
    state = np.zeros(problem.state_count)
    slopes = np.zeros((problem.state_count, len(constants)))  # of each state by the constants
    sigmas = np.zeros(problem.state_count)
    for key, values in (("states", state), ("state_slopes", slopes), ("state_sigmas", sigmas)):
        saved = memory[key] if key == "states" else memory.get(key, {})  # a file may have the states as exact
        for name in saved.keys() & problem.place.keys():
            values[problem.place[name]] = _numbers(saved[name])
    mean = np.column_stack([slopes, slopes @ (_numbers(memory["estimate"]) - constants)])
    return Belief(constants, state, root, mean, np.diag(sigmas))
