"""An output-error fit over recent segments, with older ones folded into a prior."""

from collections.abc import Collection
from copy import copy
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from spaceid_ros.estimation.belief import Belief
from spaceid_ros.estimation.disturbance import Disturbance
from spaceid_ros.estimation.information import Chain, Pass, back_substituted
from spaceid_ros.estimation.move import relative_change, trusted_move
from spaceid_ros.estimation.noise import Noise
from spaceid_ros.estimation.problem import BIASES, MOTION, PUSHES, TARGET, Problem
from spaceid_ros.estimation.seed import seeded
from spaceid_ros.estimation.stretch import Fit, Linearised, Step, Stretch
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.channels import CHANNELS
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.signals.span import Span

_NO_MOMENTUM = 1e-15  # of the momentum's vague spread
_CHOSEN = 1e-7  # of the attitude's
_TARGET_MEMORY = 10 * SECOND  # a target that has not been seen for this long is taken as a new one
_SETTLED_NOISE = 1.15  # a noise level that changes by less has converged
_STEPS_BEFORE_TUNING = 4  # at most: until a fit has converged, its own error looks like a disturbance
_MISLEADING = ("acceleration",)  # channels whose derivatives lead a fit astray while it is far from the answer


class Window:
    """`prior` holds all that came before the first segment, and `head` all that is known at the end of the last.

    No array is changed in place, so a `copy` is cheap, and can be tried out and thrown away.
    """

    def __init__(self, problem: Problem, online: bool) -> None:
        self.problem, self.noise, self.disturbance = problem, Noise(), Disturbance(problem, online)
        self.noise.withheld = _MISLEADING if problem.links else ()
        self.stated, self.guess = problem.stated, problem.guess
        self.at_rest = problem.settings.initial_momentum == "zero"  # the angular momentum is still known to be zero
        self.motion = 0.0  # s of excitation since the unknown bodies were last new
        self.misses: Array = np.zeros(0)  # z − R δ: how far the head's π lies from what the data alone say
        self.fit: Fit | None = None
        self.pieces: tuple[Stretch, ...] = ()
        self._spread, state = self.disturbance.first_spread(), np.zeros(problem.size)
        state[problem.bodies] = self.guess
        self.prior = self.head = Belief(np.eye(problem.size, problem.size + 1) / self._spread[:, None], state, state)
        in_world = problem.settings.odometry.twist_frame == "world"
        self._orienting = {"orientation", *["angular_velocity"] * in_world}  # the channels that see the world's axes
        self._oriented = False
        self._target_seen: int | None = None

    def copy(self) -> "Window":
        twin = copy(self)
        twin.noise, twin.disturbance = copy(self.noise), copy(self.disturbance)
        twin.noise.scales, twin.disturbance.levels = dict(self.noise.scales), dict(self.disturbance.levels)
        return twin

    @property
    def linear(self) -> Array:
        """The estimate of the unknown links' π."""
        return self.head.state[self.problem.bodies]

    @property
    def linearised_at(self) -> Array:
        """The π about which the last fit was linearised."""
        return self.linear if self.fit is None else self.fit.linearised.end[self.problem.bodies]

    @property
    def stretch(self) -> Stretch:
        if len(self.pieces) > 1:
            self.pieces = (self.pieces[0].followed_by(reduce(Stretch.followed_by, self.pieces[1:])),)
        return self.pieces[0]

    def append(self, span: Span, restart: bool = False, ignore: Collection[str] = ()) -> Stretch:
        """Add segments, unused until `refit` or `advance`. Motion starts afresh after a gap or with the first pose."""
        problem, before = self.problem, self.head.state
        runs: list[Stretch] = []
        starts = [0, *(1 + np.flatnonzero(span.fresh[1:])).tolist()]
        for start, stop in zip(starts, [*starts[1:], len(span)], strict=True):
            run = span if len(starts) == 1 else span.part(start, stop)
            first, oriented = not (self.pieces or runs), not self._orienting.isdisjoint(run.readings)
            afresh = first or restart or bool(run.fresh[0]) or (oriented and not self._oriented)
            if afresh:
                self._oriented, self._target_seen, restart = False, None, False
            self._oriented |= oriented
            new_target = False
            if "camera_position" in run.readings:
                new_target = self._target_seen is None or int(run.edges[0, 0]) - self._target_seen > _TARGET_MEMORY
                self._target_seen = int(run.edges[-1, 1])
            follows = len(run) == 1 and not (afresh or new_target)
            knots = before[None] if follows else seeded(problem, run, before, afresh, new_target)
            loose = np.zeros(knots.shape, bool)
            loose[0] = problem.mask(*MOTION * afresh, *TARGET * (afresh or new_target))
            loose[0] |= problem.mask(*BIASES * bool(run.fresh[0]))  # the sensor may have been restarted too
            loose[0, problem.blocks["attitude"]] &= self._oriented
            if first:
                self.prior = self._restarted(self.prior, knots[0])
            elif self.at_rest:
                loose[0, problem.blocks["momentum"]] = False
            ignored = np.tile([name in ignore for name in CHANNELS], (len(run), 1))
            runs.append(Stretch(run, knots, np.zeros((len(run), PUSHES)), loose, ignored))
            before, self.at_rest = knots[-1], self.at_rest and not run.wrench.any()
        self.motion += float(span.durations[span.excited].sum())
        self.pieces += (reduce(Stretch.followed_by, runs),)
        return self.pieces[-1]

    def _restarted(self, belief: Belief, knot: Array) -> Belief:
        problem, values, spread = self.problem, knot.copy(), self._spread.copy()
        if not self._oriented:  # the world's axes are then ours to choose, and the fit must not wander among them
            spread[problem.blocks["attitude"]] *= _CHOSEN
        if self.at_rest:
            values[problem.blocks["momentum"]] = 0.0
            spread[problem.blocks["momentum"]] *= _NO_MOMENTUM
        return belief.forgetting(problem, problem.mask(*MOTION, *TARGET), values, spread)

    def advance(self, piece: Stretch) -> Array:
        """One filter step through the piece that was appended last. Returns each of its segments' surprise."""
        if piece.loose[0].any():
            self.refit()
            return np.zeros(len(piece))
        linearised = Linearised(self.problem, piece, self.linear)
        chain = linearised.chain(linearised.trust(self.noise, fitted=False))
        forward = self._filter(linearised, chain, self.head, self.disturbance.levels)
        self._conclude(forward, linearised)
        return forward.surprise

    def refit(self, most_steps: int = 10, tune: bool = True, fitted: bool = False) -> Fit:
        """Gauss-Newton over the whole window, until a further step would be lost in the noise."""
        tuned, done, typical = not tune, False, self.linear
        for count in range(most_steps):
            self.fit, done_before = None, done  # frees the last linearisation before the next is made
            self.fit, tuned, done = self._iterate(typical, count, tune, tuned, fitted or count > 0)
            if done and (done_before or not self.fit.linearised.is_far):  # the covariance of a far step flatters
                break
        assert self.fit is not None
        self.at_rest &= not self.disturbance.levels["torque"]
        return self.fit

    def _iterate(self, typical: Array, count: int, tune: bool, tuned: bool, fitted: bool) -> tuple[Fit, bool, bool]:
        """One step: its fit, whether the levels of noise and disturbance now stand, and whether all else does too."""
        linearised = Linearised(self.problem, self.stretch, typical, far=bool(self.problem.links))
        stretch, used = linearised.stretch, linearised.trust(self.noise, fitted)
        chain = linearised.chain(used)
        run = partial(self._filter, linearised, chain, self.prior)
        step = self._step(linearised, chain, run(self.disturbance.levels))
        if not tuned and (step.converged or count >= _STEPS_BEFORE_TUNING):
            levels, moment = dict(self.disturbance.levels), float(linearised.path.body.mean_moment.mean())
            best = self.disturbance.tune(stretch.span, chain, moment, run, step.forward)
            tuned = levels == self.disturbance.levels
            step = step if tuned else self._step(linearised, chain, best)
        self.pieces = (replace(stretch, knots=self.problem.plus(stretch.knots, step.changes[:-1]), pushes=step.pushes),)
        trust = linearised.trust(self.noise, True, step.errors)
        tuned &= not tune or self.noise.learn(stretch.span, step.errors, trust) < _SETTLED_NOISE
        done = step.converged and tuned and all((trust[name].kept >= used[name].kept).all() for name in trust)
        return Fit(linearised, step, step.errors, trust), tuned, done

    def _step(self, linearised: Linearised, chain: Chain, forward: Pass) -> Step:
        change, fraction = self._conclude(forward, linearised)
        changes, pushes, jumps = forward.smoothed(change)
        changes, pushes = fraction * changes, fraction * pushes + (1 - fraction) * linearised.stretch.pushes
        errors, bodies = linearised.errors_after(changes, pushes), self.problem.bodies
        changes[:, bodies] += self.linear - linearised.end[bodies] - changes[-1, bodies]
        moved = relative_change(linearised.stretch.span, linearised.end[bodies], self.linear)
        return Step(forward, changes, pushes, jumps, errors, self._is_linear(chain, changes, moved))

    def _filter(self, linearised: Linearised, chain: Chain, start: Belief, levels: dict[str, float]) -> Pass:
        stretch = linearised.stretch
        spreads = self.disturbance.spreads(stretch.span, linearised.loose, levels)
        return chain.filter(start.about(self.problem, stretch.knots[0]), *spreads)

    def _conclude(self, forward: Pass, linearised: Linearised) -> tuple[Array, float]:
        """Make the pass's end the head. Returns the last knot's best change, and the fraction of it that is taken."""
        root, origin, bodies = forward.roots[-1].copy(), linearised.end, self.problem.bodies
        if not np.isfinite(root).all():
            raise np.linalg.LinAlgError("the fit has diverged")
        own, others, change = root[bodies, bodies.start :], slice(bodies.start), np.empty(len(origin))
        move = trusted_move(
            self.problem, linearised.stretch.span, own, origin[bodies], self.linear, self.guess, self.stated
        )
        change[bodies] = move.change
        change[others] = back_substituted(root[others, others], root[others, -1] - root[others, bodies] @ move.change)
        state = self.problem.plus(origin, move.fraction * change)
        state[bodies], self.misses = move.linear, own[:, -1] - move.fraction * own[:, :-1] @ move.change
        self.head = Belief(root, origin, state)
        return change, move.fraction

    def _is_linear(self, chain: Chain, changes: Array, moved: float) -> bool:
        """Whether the square of the last step, which the linearisation leaves out, is below what the data can show."""
        problem = self.problem
        sharpness = np.sqrt(np.square(chain.data[:, :, : problem.size]).sum(axis=(0, 1)))
        errors = [moved**2 * (sharpness[problem.bodies].reshape(-1, 10) * problem.sizes).max(initial=0.0)]
        for name in ("attitude", "target_attitude"):
            if block := problem.blocks.get(name):
                errors.append(np.square(changes[:, block]).max() * max(sharpness[block].max(), 100.0))
        return max(errors) < 0.5

    def fold(self, count: int) -> None:
        """Move the oldest segments, which the last `refit` has seen, into the prior."""
        assert self.fit is not None
        knot = self.stretch.knots[count]
        self.prior = Belief(
            self.fit.step.forward.roots[count - 1].copy(), self.fit.linearised.stretch.knots[count], knot
        )
        self.pieces = (self.stretch.part(count),)

    def discard(self, count: int, with_prior: bool = False) -> None:
        """Drop the oldest segments and what they say; `with_prior`, also all that came before them."""
        self.pieces = (self.stretch.part(count),)
        knot = self.stretch.knots[0]
        self.at_rest &= not with_prior
        if with_prior:
            values = np.zeros(len(knot))
            values[self.problem.bodies] = self.linear
            self.prior = self.prior.forgetting(self.problem, np.ones(len(knot), bool), values, self._spread)
        self.prior = self._restarted(self.prior, knot)

    def begun_again(self) -> "Window":
        """The same segments and prior, seeded anew from the second guess and with no disturbance."""
        problem, again, state = self.problem, self.copy(), self.prior.state.copy()
        state[problem.bodies] = again.guess = problem.second_guess
        again.head, again.pieces, again.noise = replace(self.prior, state=state), (), Noise()
        again.noise.withheld = self.noise.withheld
        again.disturbance.levels = dict.fromkeys(self.disturbance.levels, 0.0)
        again.disturbance.evidence = dict(again.disturbance.levels)
        again.append(self.stretch.span)
        again.motion = self.motion
        return again

    def resume(self, linear: Array, root: Array) -> None:
        """Begin from earlier knowledge of π: its estimate, and [R | z] for a change from that."""
        bodies, state, full = self.problem.bodies, self.prior.state.copy(), self.prior.root.copy()
        state[bodies], full[bodies, bodies.start :] = linear, root
        self.prior = self.head = Belief(full, state, state)

    def relearn(self, links: Collection[str]) -> None:
        """These links are other bodies from now on. The window closes, and the rest keeps what is known."""
        problem, values = self.problem, np.zeros(self.problem.size)
        values[problem.bodies] = self.guess = problem.guess
        mask = problem.mask(*["drift"] * (problem.robot.base_link in links))
        for link in links:
            mask[problem.body(link)] = True
        self.prior = self.head = self.head.forgetting(problem, mask, values, self._spread)
        self.noise.withheld = _MISLEADING
        self.stated = [each for each in self.stated if problem.links[each.body] not in links]
        self.pieces, self.fit, self.at_rest, self.motion, self.misses = (), None, False, 0.0, np.zeros(0)
