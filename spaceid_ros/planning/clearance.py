"""Keeping a planned manoeuvre within the clearance."""

from dataclasses import replace

import numpy as np

from spaceid_ros.control.constraints.collision.geometry import NO_TARGET_SHAPES, Geometry
from spaceid_ros.control.constraints.collision.paths import PathCheck, Tightest
from spaceid_ros.control.plan import Plan
from spaceid_ros.errors import InputError
from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.planning.envelope import Envelope
from spaceid_ros.planning.manoeuvre import Manoeuvre, within_limits

_SHRINK = 0.85  # of a joint's swing in each round
_MOST_ROUNDS = 60  # after which less than a ten-thousandth of it is left


class PlanClearance:
    """The target counts as held, since a plan is flown to identify it."""

    def __init__(self, problem: Problem, envelope: Envelope) -> None:
        geometry = Geometry(problem.robot, problem.settings)
        self._problem = problem
        self._envelope = envelope
        self._check = PathCheck(problem.robot, geometry, held=True)
        self.warnings = [warning for warning in geometry.warnings if warning != NO_TARGET_SHAPES]

    def tightest(self, plan: Plan) -> Tightest:
        """Return where a plan comes nearest to breaking the clearance."""
        return self._check.tightest(plan)

    def check_start(self) -> None:
        """Raise `InputError` if the start itself breaks the clearance."""
        envelope = self._envelope
        tightest = self.tightest(Plan(envelope.joints, np.array([0.0, 1.0]), np.array([envelope.start] * 2)))
        if not tightest.is_clear:
            raise InputError(f"At the plan's start, {tightest}. Choose another 'plan.start'.")

    def kept(self, manoeuvre: Manoeuvre) -> Manoeuvre:
        """Return the manoeuvre with smaller swings of those joints that bring two links too near."""
        robot = self._problem.robot
        envelope = self._envelope
        for _ in range(_MOST_ROUNDS):
            tightest = self.tightest(manoeuvre.plan(envelope))
            if tightest.is_clear:
                return manoeuvre
            between = robot.movers(tightest.links[0]) ^ robot.movers(tightest.links[1])
            scales = np.array([_SHRINK if name in between else 1.0 for name in envelope.joints])
            manoeuvre = within_limits(replace(manoeuvre, swing=manoeuvre.swing * scales), self._problem, envelope)
        raise InputError(f"No motion about 'plan.start' keeps the clearance: {tightest}.")
