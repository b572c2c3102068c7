"""Predicting a recording from a URDF as it stands.

Only the start state is fitted, and the calibration within its tolerances. From there the base's motion follows from the
joints and the thrust alone. It is a misfit if the estimator says so, from a second fit that allows for real
disturbances, if the data ask for a link beyond its tolerance, or if the prediction misses much of the motion.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spaceid_ros.errors import InputError
from spaceid_ros.estimation.components import problem_of
from spaceid_ros.estimation.components.mass import known_links
from spaceid_ros.estimation.noise import tolerances
from spaceid_ros.estimation.results.estimate import MISFIT, NO_EXCITATION, OK
from spaceid_ros.estimation.results.solution import Solution
from spaceid_ros.estimation.running.optimiser import optimise
from spaceid_ros.estimation.running.recording import Arrivals
from spaceid_ros.estimation.running.stage import OfflineStage
from spaceid_ros.estimation.running.window import appended
from spaceid_ros.estimation.significance import ABOVE_NOISE, MISFIT_NOISES
from spaceid_ros.estimation.solver.fit import Fit
from spaceid_ros.estimation.solver.tuning import Tuning
from spaceid_ros.estimation.validation.traces import Trace, traces
from spaceid_ros.estimation.work import done
from spaceid_ros.model.robot import Robot
from spaceid_ros.settings import Settings
from spaceid_ros.signals.channels import CHANNELS
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.feed import Feed
from spaceid_ros.signals.samples import SECOND

JSON_VERSION = 1
HORIZON = 130  # s after which the prediction starts afresh
_MOST_SAMPLES = 60_000  # or after so many samples, which bounds the memory at high rates
_MOST_STEPS = 30  # of the optimiser, for the states and the calibration
_MISSED = 0.1  # a prediction misses where its error is over this part of the signal, and beyond the noise
_BEYOND_TOLERANCE = 6.0  # the log likelihood that wider tolerances of the inertials would gain


@dataclass(frozen=True, eq=False)
class Validation:
    """How well a URDF predicts a recording, as a whole and channel by channel."""

    status: str  # OK, NO_EXCITATION or MISFIT
    causes: tuple[str, ...]
    channels: dict[str, Trace]
    fired: bool  # without thrust, a robot with every mass doubled moves in the same way
    log: FaultLog

    def to_json(self) -> dict[str, Any]:
        """Return plain data, in the format of `spaceid validate --json`."""
        return {
            "format_version": JSON_VERSION,
            "status": self.status,
            "causes": list(self.causes),
            "channels": {name: {"unit": CHANNELS[name].unit, **each.figures()} for name, each in self.channels.items()},
            "faults": dict(+self.log.counts),
            "warnings": self.log.warnings,
        }


def validate(robot: Robot, settings: Settings, arrivals: Arrivals) -> Validation:
    """Predict a recording from a robot, and compare.

    Every inertial is the URDF's: `identify`, `prior` and `method` play no part.
    """
    run = _Run(robot, replace(settings, identify=(), priors=(), method="window"))
    feed = run.feed
    waiting = 0
    for received, sample in arrivals:
        waiting += 1
        if feed.add(sample) and (feed.jumped or feed.backlog > HORIZON * SECOND or waiting > _MOST_SAMPLES):
            run.predict(everything=feed.jumped)
            waiting = 0
            if feed.jumped:
                feed.follow_jump()
        if sample.stamp == feed.newest:
            run.epoch = sample.stamp - received
    run.predict(everything=True)
    if not (run.channels or run.causes):
        missing = feed.streams.joints.missing()
        lack = f"no state of the joints {', '.join(missing)}" if missing else "no reading of the base's motion to match"
        raise InputError(f"Nothing could be predicted: there is {lack}. 'spaceid check' tells more.")
    # A signal that varies no more than its noise tests nothing.
    lively = any(each.figures()["signal"] > ABOVE_NOISE * each.figures()["noise"] for each in run.channels.values())
    causes = run.causes or _misses(run.channels)
    status = MISFIT if causes else OK if lively else NO_EXCITATION
    return Validation(status, tuple(causes), run.channels, run.fired, run.log)


def _misses(channels: dict[str, Trace]) -> list[str]:
    """Judged by the rates where there are any, since the least disturbance adds up in a pose."""
    found = []
    for name in [name for name in channels if "/" in CHANNELS[name].unit] or channels:
        each = channels[name].figures()
        if each["error"] > max(_MISSED * each["signal"], MISFIT_NOISES * each["noise"]):
            part = each["error"] / max(each["signal"], each["noise"])
            found.append(
                f"The {name.replace('_', ' ')} readings are missed by {part:.0%} "
                "of their size. The inertials are wrong, or the robot is too disturbed for so long a prediction."
            )
    return found


def _wrong_inertials(fit: Fit) -> list[str]:
    """Name the inertial that lies furthest off, if the data would rather have the links' tolerances grow."""
    problem = fit.linearisation.problem
    fresh = fit.posterior.with_sigma(problem.prior_sigma)
    loose, _ = done(tolerances.grow(fresh, {}))
    if not loose.log_evidence - fit.posterior.log_evidence > _BEYOND_TOLERANCE:
        return []
    values = problem.values(loose.mode)
    inertials = [each for each in problem.constants if each.group == known_links.GROUP]
    worst = max(inertials, key=lambda each: abs(values[each.name] / each.sigmas).max(), default=None)
    if worst is None or worst.describe is None:
        return []
    return [f"The URDF's inertials are further off than their tolerances. Most likely, {worst.describe(values)}."]


class _Run:
    def __init__(self, robot: Robot, settings: Settings) -> None:
        self.problem = problem_of(robot, settings)
        self.log = FaultLog()
        for warning in robot.warnings:
            self.log.warn(warning)
        self.feed = Feed(robot, settings, self.log)
        self.epoch = 0  # the stamp at which the recording began, by the present clock
        self.channels: dict[str, Trace] = {}
        self.causes: list[str] = []  # of the first block that does not fit
        self.fired = False
        self._begun = False

    def predict(self, everything: bool) -> None:
        """Take the next block of data, and predict it."""
        with np.errstate(all="ignore"):
            if (span := self.feed.take(everything)) is not None:
                first_firing = self.feed.streams.first_firing
                has_moved = self._begun or (first_firing is not None and first_firing < span.edges[0, 0])
                blank = Solution.blank(self.problem)
                at_rest = blank.at_rest and not has_moved
                blank = replace(blank, at_rest=at_rest, tuning=Tuning(fixed=[known_links.GROUP]))
                stage = OfflineStage(self.problem, self.feed, self.log)
                stage.resume(blank)
                self.fired = self.fired or any(each.level.any() for each in span.firings.values())
                self._begun = True
                try:
                    stage.add(span)
                    disturbed = stage.solution.fit
                    assert disturbed is not None
                    self.causes = self.causes or _wrong_inertials(disturbed) + stage.solution.verdict.causes
                    calm = replace(blank, tuning=replace(disturbed.tuning, levels={}))
                    calm = appended(calm, disturbed.linearisation.span)
                    prediction, _ = done(optimise(calm, _MOST_STEPS, tunes=False))
                    for name, trace in traces(prediction, disturbed, self.epoch).items():
                        self.channels[name] = self.channels[name].followed_by(trace) if name in self.channels else trace
                except np.linalg.LinAlgError:
                    self.causes = self.causes or ["The prediction diverged: no start state comes near these data."]
        self.feed.forget_before(None)
