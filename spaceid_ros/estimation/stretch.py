"""Segments together with the states that they are linearised about, and that linearisation."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spaceid_ros.estimation.blur import Blur
from spaceid_ros.estimation.information import Chain, Pass
from spaceid_ros.estimation.noise import Noise, Trust
from spaceid_ros.estimation.problem import PUSHES, Problem
from spaceid_ros.estimation.seed import measured_rates
from spaceid_ros.estimation.sensors import Residual, residuals
from spaceid_ros.estimation.trajectory import Trajectory
from spaceid_ros.model.spatial import Array, apply, norm
from spaceid_ros.signals.robust import median, running_median
from spaceid_ros.signals.span import Span

_FAR = 2.0  # times the steps between successive residuals


@dataclass(frozen=True, eq=False)
class Stretch:
    """Segments, and for each the values about which it is linearised."""

    span: Span
    knots: Array  # the state at its start
    pushes: Array
    loose: Array  # the entries of that state that owe nothing to the segment before
    ignored: Array  # by channel: its readings are left out

    def __len__(self) -> int:
        return len(self.span)

    def part(self, start: int, stop: int | None = None) -> "Stretch":
        rows = slice(start, stop)
        return Stretch(
            self.span.part(start, stop), self.knots[rows], self.pushes[rows], self.loose[rows], self.ignored[rows]
        )

    def followed_by(self, other: "Stretch") -> "Stretch":
        arrays = (
            np.concatenate([getattr(self, n), getattr(other, n)]) for n in ("knots", "pushes", "loose", "ignored")
        )
        return Stretch(self.span.followed_by(other.span), *arrays)


class Linearised:
    """A stretch's residuals and transitions. The last segment ends where the model says that it does."""

    def __init__(self, problem: Problem, stretch: Stretch, typical: Array, far: bool = False) -> None:
        self.problem, self.stretch = problem, stretch
        self.path = Trajectory(problem, stretch.span, stretch.knots, stretch.pushes)
        self.blur = Blur(stretch.span, stretch.knots[:, problem.bodies], problem.settings.table.enabled)
        path = copy(self.path)  # its derivatives at every node are large, and are not kept
        offset = self._rate_offset() if far else 0.0
        self.is_far = bool(np.any(offset))
        path.differentiate(offset)
        self.residuals: dict[str, Residual] = residuals(path)
        ends, self.d_ends = path.ends(typical)
        self.end = ends[-1]
        self.loose = np.vstack([stretch.loose[1:], np.zeros(problem.size, bool)])
        gaps = problem.minus(ends, np.vstack([stretch.knots[1:], self.end]))
        self._defects = np.where(self.loose, 0.0, gaps) - apply(self.d_ends[:, :, -PUSHES:], stretch.pushes)

    def _rate_offset(self) -> Array | float:
        """Measured minus predicted rate, where that is well above the noise.

        Far from the answer, momentum is nearly linear in π at the measured rate, and not at the predicted one. Near
        it, the predicted rate must serve: the measured one's noise would bias the fit.
        """
        span = self.stretch.span
        nodes, rates = measured_rates(self.problem, span, self.stretch.knots[-1])
        if len(nodes) < 10:
            return 0.0
        misses = rates - self.path.angular_velocity[nodes]
        smooth = running_median(misses, 3)
        if median(norm(smooth)) < _FAR * median(norm(np.diff(misses, axis=0))):
            return 0.0
        return np.column_stack([np.interp(np.arange(len(span.stamps)), nodes, axis) for axis in smooth.T])

    @cached_property
    def errors(self) -> dict[str, Array]:
        return {name: each.error for name, each in self.residuals.items()}

    def trust(self, noise: Noise, fitted: bool, errors: dict[str, Array] | None = None) -> dict[str, Trust]:
        in_body = self.problem.settings.odometry.twist_frame == "body"
        speed = float(norm(self.end[self.problem.blocks["velocity"]])) if in_body else 0.0
        return noise.trust(
            self.stretch.span, errors or self.errors, self.stretch.ignored, speed, fitted, self.blur.sigmas
        )

    def chain(self, trust: dict[str, Trust]) -> Chain:
        span, width = self.stretch.span, self.path.columns + 1
        parts, segments = [np.zeros((0, 3, width))], [np.zeros(0, int)]
        for name in trust:
            error, jacobian, _ = self.residuals[name]
            segments.append(span.segment[span.readings[name].node])
            target = error + apply(jacobian[:, :, -PUSHES:], self.stretch.pushes[segments[-1]])
            parts.append(np.concatenate([jacobian, target[:, :, None]], axis=2) * trust[name].weights[:, :, None])
        segment = np.concatenate(segments)
        rows = np.concatenate(parts)[np.argsort(segment, kind="stable")].reshape(-1, width)
        bounds = 3 * np.cumsum(np.bincount(segment, minlength=len(span)))
        return Chain(np.split(rows, bounds[:-1]), self.d_ends, self._defects)

    def errors_after(self, changes: Array, pushes: Array) -> dict[str, Array]:
        """The residuals that are left after a step, to first order."""
        span, step = self.stretch.span, np.hstack([changes[:-1], pushes - self.stretch.pushes])
        return {
            name: error - apply(jacobian, step[span.segment[span.readings[name].node]])
            for name, (error, jacobian, _) in self.residuals.items()
        }


@dataclass(frozen=True, eq=False)
class Step:
    """One Gauss-Newton step: every knot's change, and the pushes and jumps that go with it."""

    forward: Pass
    changes: Array
    pushes: Array
    jumps: Array
    errors: dict[str, Array]  # the residuals that it should leave
    converged: bool


@dataclass(frozen=True, eq=False)
class Fit:
    """The last step of a fit, and the residuals that it left."""

    linearised: Linearised
    step: Step
    errors: dict[str, Array]
    trust: dict[str, Trust]

    @cached_property
    def pull(self) -> Array:
        """See `Blur.pull`."""
        return self.linearised.blur.pull(self.trust)
