"""A sliding-window smoother: a fit of the recent intervals, with the older ones marginalised into a prior."""

from collections.abc import Collection
from copy import copy
from dataclasses import replace
from functools import reduce

import numpy as np

from spaceid_ros.estimation.dynamics.floating_base import ATTITUDE, MOMENTUM, VELOCITY
from spaceid_ros.estimation.dynamics.initialisation import Start
from spaceid_ros.estimation.dynamics.priors import BodyPrior
from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.estimation.dynamics.variables import Restart
from spaceid_ros.estimation.noise.tolerances import grown_sigma
from spaceid_ros.estimation.running.optimiser import Optimiser
from spaceid_ros.estimation.solver.belief import Belief
from spaceid_ros.estimation.solver.fit import Fit, Knowledge, Tuning
from spaceid_ros.estimation.solver.linearisation import Batch, Linearisation
from spaceid_ros.estimation.solver.posterior import Posterior
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.channels import CHANNELS
from spaceid_ros.signals.span import Span

_MEMORY = 600  # intervals of motion in which the weight of older data falls e times
_DRIFT = 3e-7  # rad/s and m/s per √s by which the motion wanders: too little to show within a minute
_FIRST_MOTION = 4.0  # s of fitted motion, before which the estimate is still much the first guess
_IDEAL_ANCHOR = 0.003  # the change of the robot's inertia up to which a linearisation point is kept,
_BUILT_ANCHOR = 0.02  # and the same where the tolerances dwarf what it leaves out
_USUAL_STEPS = 10  # of the optimiser in one fit, at most,
_USUAL_TUNINGS = 5  # and tunings of the process noise


class Window:
    """`prior` holds all that came before the first interval, and `posterior` all that is known at the end of the last.

    No array is changed in place, so a `copy` is cheap, and can be tried out and thrown away.
    """

    def __init__(self, problem: Problem, fixed: Collection[str] = ()) -> None:
        self.problem = problem
        self.tuning = Tuning()
        self.knowledge = Knowledge(problem.guess, problem.stated)
        self.at_rest = problem.settings.initial_momentum == "zero"  # the angular momentum is still known to be zero
        self.motion = 0.0  # s of excitation since the unknown bodies were last new
        self.fit: Fit | None = None  # the last of the whole window
        self.converged = True
        self.pieces: tuple[Batch, ...] = ()
        self.anchored = False  # the prior holds data on the present bodies
        self._fixed = fixed
        self._last_seen: dict[str, int] = {}
        self._begun = False
        self.begin_from(Belief.blank(problem), problem.nominal)

    def copy(self) -> "Window":
        """Return a twin whose changes leave this one as it is."""
        return copy(self)

    def begin_from(self, belief: Belief, constants: Array) -> None:
        """Take a belief as all that is known, and `constants` as the estimate."""
        self.prior = belief
        self._first_constants = constants
        self._fitted_motion = 0.0
        self._conclude(belief, constants)

    def _conclude(self, belief: Belief, constants: Array) -> None:
        sigma = grown_sigma(self.problem, self.tuning.growth)
        self.posterior = Posterior(self.problem, belief, sigma, self.knowledge.priors, constants)

    @property
    def constants(self) -> Array:
        """The estimate of θ."""
        return self.posterior.estimate

    @property
    def state(self) -> Array:
        """The estimate of the state at the end of the last interval."""
        return self.posterior.belief.expected_state(self.problem, self.constants)

    @property
    def linear(self) -> Array:
        """The estimate of the unknown links' π."""
        return self.constants[self.problem.bodies]

    @property
    def linearised_at(self) -> Array:
        """The π at which the latest data were linearised."""
        return self.posterior.belief.constants[self.problem.bodies]

    @property
    def intervals(self) -> int:
        """The number of intervals in the window."""
        return sum(map(len, self.pieces))

    @property
    def batch(self) -> Batch:
        """All intervals of the window. This joins the `pieces`, so that they all count as fitted."""
        if len(self.pieces) > 1:
            self.pieces = (self.pieces[0].followed_by(reduce(Batch.followed_by, self.pieces[1:])),)
        return self.pieces[0]

    def append(self, span: Span, restart: bool = False, ignore: Collection[str] = ()) -> Batch:
        """Add intervals, unused until `refit` or `advance`. With `restart`, their motion starts afresh."""
        self.cover(self.problem.covering(span))
        before = self.state
        runs: list[Batch] = []
        starts = [0, *(1 + np.flatnonzero(span.fresh[1:])).tolist()]
        for first, stop in zip(starts, [*starts[1:], len(span)], strict=True):
            run = span if len(starts) == 1 else span.part(first, stop)
            start = self._start(run, before, restart=not runs and (restart or not self.pieces))
            ignored = np.tile([name in ignore for name in CHANNELS], (len(run), 1))
            runs.append(Batch(run, start.all_knots, start.restart_sigma, start.restart_mean, ignored))
            before = start.all_knots[-1]
        self.motion += float(span.durations[span.excited].sum())
        self.pieces += (reduce(Batch.followed_by, runs),)
        return self.pieces[-1]

    def cover(self, problem: Problem) -> None:
        """Go on with a problem that has more variables. New states start afresh with the window."""
        if problem is self.problem:
            return
        entries = self.problem.entries_in(problem)
        embedding = self.problem.states_in(problem)
        constants = problem.nominal.copy()
        constants[entries] = self.constants
        if self.pieces and problem.state_count > self.problem.state_count:
            batch = self.batch
            sigma = np.full((len(batch), problem.state_count), np.nan)
            sigma[0] = np.concatenate([state.sigmas for state in problem.states])
            sigma[:, embedding.argmax(axis=0)] = batch.restart_sigma
            self.pieces = (
                Batch(batch.span, batch.knots @ embedding.T, sigma, batch.restart_mean @ embedding.T, batch.ignored),
            )
        self.problem = problem
        self.prior = self.prior.widened(entries, problem.nominal).with_states(embedding)
        self._conclude(self.posterior.belief.widened(entries, problem.nominal).with_states(embedding), constants)

    def _start(self, run: Span, before: Array, restart: bool) -> Start:
        """The motion starts afresh after a gap too, and with the first reading that shows the world's axes."""
        orienting = {name for sensor in self.problem.sensors for name in sensor.orienting}
        oriented = not orienting.isdisjoint(run.readings)
        afresh = restart or bool(run.fresh[0]) or (oriented and orienting.isdisjoint(self._last_seen))
        if afresh:
            self._last_seen = {}
        start = Start(self.problem, run, self.constants, before, afresh, self._last_seen)
        if afresh and not oriented:  # the world's axes are then ours to choose, and the fit must not wander among them
            start.restart(ATTITUDE, 0.0)
        if afresh and self.at_rest:
            start.restart(MOMENTUM, 0.0)
            start.restart_mean[0, self.problem.place[MOMENTUM]] = 0.0
        for state in self.problem.states if run.fresh[0] and self._begun else ():
            if state.restart is Restart.GAP:
                start.restart(state.name)
        self._last_seen = self._last_seen | {
            name: int(run.stamps[each.node[-1]]) for name, each in run.readings.items()
        }
        self._begun = True
        self.at_rest &= not (run.firings or self.problem.settings.orbit.is_given)
        return start

    def advance(self, piece: Batch) -> float:
        """Filter through the piece that was appended last, and return its normalised innovation squared."""
        if piece.restarted[:, self.problem.place[ATTITUDE]].any():
            self.refit()
            return 0.0
        before = self.posterior
        linearisation = Linearisation(piece, piece.trajectory(self.problem, before.belief.constants), before.belief)
        fit = Fit.first(linearisation, self.tuning, self.knowledge, self.constants).with_poses_of(self.fit)
        self.posterior = fit.posterior.at(fit.step.constants)
        moved = before.root[:-1, :-1] @ (fit.step.offsets - before.belief.offsets(before.estimate))[:-1]
        return float(fit.innovations.sum() + moved @ moved)

    def refit(self, most_steps: int = _USUAL_STEPS, tunings: int = _USUAL_TUNINGS, may_be_far: bool = False) -> Fit:
        """Fit the whole window, until a further step would be lost in the noise. See `Optimiser.run`."""
        anchor = _BUILT_ANCHOR if self.problem.settings.tolerance.level else _IDEAL_ANCHOR
        optimiser = Optimiser(self.problem, self.prior, self.knowledge, anchor * self.anchored, self._fixed)
        if self.fit is not None:
            self.fit.release()  # a twin of this window may still hold that fit
        self.fit = None
        may_be_far |= self._fitted_motion < _FIRST_MOTION
        fit, self.converged = optimiser.run(self.batch, self.constants, self.tuning, most_steps, tunings, may_be_far)
        self._fitted_motion = self.motion
        self.fit = fit
        self.tuning = fit.tuning
        self.pieces = (fit.stepped,)
        self.posterior = fit.posterior.at(fit.step.constants)
        self.at_rest &= not any(
            noise.unit == "rad/s²" for noise in self.problem.process_noises if noise.name in fit.tuning.levels
        )
        return fit

    def marginalise(self, count: int) -> None:
        """Move the oldest intervals, which the last `refit` has seen, into the prior."""
        assert self.fit is not None
        self.prior = self.fit.belief_after(count)
        if self.problem.settings.tolerance.level:
            self.prior = self._faded(self.prior, self.fit, count)
        self.anchored = True
        self.pieces = (self.batch.part(count),)

    def _faded(self, prior: Belief, fit: Fit, count: int) -> Belief:
        """Return a built robot's prior after these intervals have aged.

        Backlash and the linearisation leave errors that are small, but the same in every cycle. An endless sum of data
        would come to trust them over any tolerance, the more so if the momentum were taken as exact for hours.
        """
        span = fit.linearisation.span
        body = fit.linearisation.trajectory.body
        step = _DRIFT * np.sqrt(span.durations[:count].sum())
        drift = np.zeros(self.problem.state_count)
        drift[self.problem.place[MOMENTUM]] = step * body.mean_moment[0] * body.free(is_angular=True)
        drift[self.problem.place[VELOCITY]] = step * body.free(is_angular=False)
        return prior.faded(np.exp(-span.excited[:count].sum() / _MEMORY), drift)

    def discard(self, count: int, with_prior: bool = False) -> None:
        """Drop the oldest intervals and what they say; `with_prior`, also all that came before them."""
        batch = self.batch.part(count)
        place = self.problem.place
        sigma = batch.restart_sigma.copy()
        mean = batch.restart_mean.copy()
        for state in self.problem.states:
            sigma[0, place[state.name]] = state.sigmas
        mean[0] = batch.knots[0]
        if not any(name in batch.span.readings for sensor in self.problem.sensors for name in sensor.orienting):
            sigma[0, place[ATTITUDE]] = 0.0
        self.at_rest &= not with_prior
        if self.at_rest:
            sigma[0, place[MOMENTUM]] = 0.0
            mean[0, place[MOMENTUM]] = 0.0
        self.pieces = (replace(batch, restart_sigma=sigma, restart_mean=mean),)
        if with_prior:
            self.prior = Belief.blank(self.problem)
            self.anchored = False
            self._fitted_motion = 0.0

    def untuned(self) -> "Window":
        """Return a window of the same data and estimate, with all noise and tolerances as they were stated."""
        twin = self.copy()
        twin.tuning = Tuning()
        return twin

    def begun_again(self) -> "Window":
        """Return a window of the same data and prior, initialised anew from the first guess and not yet tuned."""
        again = self.untuned()
        batch = self.batch
        again.pieces = ()
        again.begin_from(
            self.prior,
            self._first_constants if len(self._first_constants) == len(self.constants) else self.problem.nominal,
        )
        again.at_rest = bool(batch.restart_sigma[0, self.problem.place[MOMENTUM].start] == 0)
        restarts = batch.restarted[:, self.problem.place[MOMENTUM].start]
        again._begun = False
        again.append(replace(batch.span, fresh=batch.span.fresh | restarts))
        again.motion = self.motion
        again.at_rest = self.at_rest
        return again

    def relearn(self, links: Collection[str]) -> None:
        """Take these links to be other bodies from now on. The window closes, and the rest keeps what is known."""
        problem = self.problem
        mask = np.zeros(problem.constant_count, bool)
        for link in links:
            mask[problem.body(link)] = True
        kept = [each for each in self.knowledge.priors if problem.links[each.body] not in links]
        self.knowledge = self.knowledge._replace(priors=kept)
        belief = self.posterior.belief.marginalised(mask, problem.nominal, problem.prior_sigma)
        self.begin_from(belief, np.where(mask, problem.nominal, self.constants))
        self.pieces = ()
        self.fit = None
        self.converged = True
        self.anchored = False
        self.at_rest = False
        self.motion = 0.0

    def add_priors(self, priors: Collection[BodyPrior]) -> None:
        """Know this of the bodies too, from now on."""
        new = [each for each in priors if each not in self.knowledge.priors]
        self.knowledge = self.knowledge._replace(priors=[*self.knowledge.priors, *new])
        self._conclude(self.posterior.belief, self.constants)
