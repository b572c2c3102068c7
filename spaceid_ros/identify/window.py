"""An output-error fit over recent segments, with older ones folded into a prior."""

from collections.abc import Collection
from copy import copy
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from spaceid_ros.identify.belief import Belief
from spaceid_ros.identify.disturbance import Disturbance
from spaceid_ros.identify.information import Chain, Pass, back_substituted
from spaceid_ros.identify.noise import Noise
from spaceid_ros.identify.physical import physical_fit
from spaceid_ros.identify.problem import MOTION, PUSHES, TARGET, Problem
from spaceid_ros.identify.seed import seeded
from spaceid_ros.identify.stretch import Fit, Linearised, Stretch
from spaceid_ros.model import inertial
from spaceid_ros.model.momentum import terms_of
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.channels import CHANNELS
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.signals.span import Span

_NO_MOMENTUM = 1e-15  # of the momentum's vague spread
_TARGET_MEMORY = 10 * SECOND  # a target that has not been seen for this long is taken as a new one
_SETTLED_NOISE = 1.15  # a noise level that changes by less has converged
_ROUGHLY = 0.05  # once the robot's inertia changes by less per step, the residuals say something of disturbances


class Window:
    """`prior` holds all that came before the first segment, and `head` all that is known at the end of the last.

    No array is changed in place, so a `copy` is cheap, and can be tried out and thrown away.
    """

    def __init__(self, problem: Problem, online: bool) -> None:
        self.problem, self.noise, self.disturbance = problem, Noise(), Disturbance(problem, online)
        self.stated, self.guess = problem.stated, problem.guess
        self.at_rest = problem.settings.initial_momentum == "zero"  # the angular momentum is still known to be zero
        self.fit: Fit | None = None
        self.pieces: tuple[Stretch, ...] = ()
        self._spread, state = self.disturbance.first_spread(), np.zeros(problem.size)
        state[problem.bodies] = self.guess
        self.prior = self.head = Belief(np.eye(problem.size, problem.size + 1) / self._spread[:, None], state, state)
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
    def stretch(self) -> Stretch:
        if len(self.pieces) > 1:
            self.pieces = (self.pieces[0].followed_by(reduce(Stretch.followed_by, self.pieces[1:])),)
        return self.pieces[0]

    def append(self, span: Span, restart: bool = False, ignore: Collection[str] = ()) -> Stretch:
        """Add segments, unused until `refit` or `advance`. Motion starts afresh after a gap or with the first pose."""
        problem, before, runs = self.problem, self.head.state, []
        starts = np.flatnonzero(np.r_[True, span.fresh[1:]])
        for start, stop in zip(starts, [*starts[1:], len(span)], strict=True):
            run = span if len(starts) == 1 else span.part(start, stop)
            first, oriented = not (self.pieces or runs), "orientation" in run.readings
            afresh = first or restart or bool(run.fresh[0]) or (oriented and not self._oriented)
            if afresh:
                self._oriented, self._target_seen, restart = False, None, False
            new_target = False
            if "camera_position" in run.readings:
                new_target = self._target_seen is None or int(run.edges[0, 0]) - self._target_seen > _TARGET_MEMORY
                self._target_seen = int(run.edges[-1, 1])
            follows = len(run) == 1 and not (afresh or new_target)
            knots = before[None] if follows else seeded(problem, run, before, afresh, new_target)
            loose = np.zeros(knots.shape, bool)
            loose[0] = problem.mask(*MOTION * afresh, *TARGET * (afresh or new_target))
            if first:
                self.prior = self._restarted(self.prior, knots[0])
            elif self.at_rest:
                loose[0, problem.blocks["momentum"]] = False
            ignored = np.tile([name in ignore for name in CHANNELS], (len(run), 1))
            runs.append(Stretch(run, knots, np.zeros((len(run), PUSHES)), loose, ignored))
            before, self._oriented, self.at_rest = knots[-1], self._oriented or oriented, self.at_rest and not run.wrench.any()
        self.pieces += (reduce(Stretch.followed_by, runs),)
        return self.pieces[-1]

    def _restarted(self, belief: Belief, knot: Array) -> Belief:
        problem, values, spread = self.problem, knot.copy(), self._spread.copy()
        if self.at_rest:
            values[problem.blocks["momentum"]] = 0.0
            spread[problem.blocks["momentum"]] *= _NO_MOMENTUM
        return belief.forgetting(problem, problem.mask(*MOTION, *TARGET), values, spread)

    def advance(self, piece: Stretch) -> Array:
        """One filter step through the piece that was appended last. Returns each of its segments' surprise."""
        if piece.loose[0].any():
            self.refit()
            return np.zeros(len(piece))
        linearised = Linearised(self.problem, piece)
        chain = linearised.chain(linearised.trust(self.noise, fitted=False))
        forward = self._filter(linearised, chain, self.head, self.disturbance.levels)
        self._conclude(forward, linearised.end)
        return forward.surprise

    def refit(self, most_steps: int = 10, tune: bool = True, fitted: bool = False) -> Fit:
        """Gauss-Newton over the whole window, until a further step would be lost in the noise."""
        problem, tuned = self.problem, not tune
        for step in range(most_steps):
            linearised, before = Linearised(problem, self.stretch), self.stretch.knots[-1, problem.bodies]
            span, trust = linearised.stretch.span, linearised.trust(self.noise, fitted or step > 0)
            chain = linearised.chain(trust)
            run = partial(self._filter, linearised, chain, self.prior)
            forward = run(self.disturbance.levels)
            change = self._conclude(forward, linearised.end)
            moved = relative_change(span, before, self.linear)
            if not tuned and (moved < _ROUGHLY or step > 2):
                levels = dict(self.disturbance.levels)
                best = self.disturbance.tune(span, chain, float(linearised.path.body.mean_moment.mean()), run, forward)
                tuned = levels == self.disturbance.levels
                if best is not forward:
                    forward, change = best, self._conclude(best, linearised.end)
                    moved = relative_change(span, before, self.linear)
            changes, pushes, jumps = forward.smoothed(change)
            knots = problem.plus(linearised.stretch.knots, changes[:-1])
            self.pieces = (replace(linearised.stretch, knots=knots, pushes=pushes),)
            errors = linearised.errors_after(changes, pushes)
            used, trust = trust, linearised.trust(self.noise, True, errors)
            steady = not tune or self.noise.learn(span, errors, trust) < _SETTLED_NOISE
            tuned &= steady
            steady &= all((trust[name].kept >= used[name].kept).all() for name in trust)
            converged = self._is_linear(chain, changes, moved)
            self.fit = Fit(linearised, forward, errors, trust, pushes, jumps, (self.linear - before) * (not converged))
            if converged and steady and tuned:
                break
        assert self.fit is not None
        self.at_rest &= not self.disturbance.levels["torque"]
        return self.fit

    def _filter(self, linearised: Linearised, chain: Chain, start: Belief, levels: dict[str, float]) -> Pass:
        stretch = linearised.stretch
        spreads = self.disturbance.spreads(stretch.span, linearised.loose, levels)
        return chain.filter(start.about(self.problem, stretch.knots[0]), *spreads)

    def _conclude(self, forward: Pass, origin: Array) -> Array:
        """Make the pass's end the head. Returns the change from `origin` to the best physical state."""
        root, bodies = forward.roots[-1].copy(), self.problem.bodies
        if not np.isfinite(root).all():
            raise np.linalg.LinAlgError("the fit has diverged")
        own, others = slice(bodies.start, None), slice(bodies.start)
        change = np.empty(len(origin))
        linear = physical_fit(root[own, own], origin[bodies], self.guess, self.linear, self.stated)
        change[bodies] = linear - origin[bodies]
        change[others] = back_substituted(root[others, others], root[others, -1] - root[others, bodies] @ change[bodies])
        state = self.problem.plus(origin, change)
        state[bodies] = linear
        self.head = Belief(root, origin, state)
        return change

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
        self.prior = Belief(self.fit.forward.roots[count - 1].copy(), self.fit.linearised.stretch.knots[count], knot)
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

    def relearn(self, links: Collection[str]) -> None:
        """These links are other bodies from now on. The window closes, and the rest keeps what is known."""
        problem, values = self.problem, np.zeros(self.problem.size)
        values[problem.bodies] = self.guess = problem.guess
        mask = problem.mask(*["drift"] * (problem.robot.base_link in links))
        for link in links:
            mask[problem.body(link)] = True
        self.prior = self.head = self.head.forgetting(problem, mask, values, self._spread)
        self.stated = [each for each in self.stated if problem.links[each.body] not in links]
        self.pieces, self.fit, self.at_rest = (), None, False


def relative_change(span: Span, before: Array, after: Array) -> float:
    """The largest change in the whole robot's mass, centre and inertia, each over its size, from one π to another."""
    basis = span.basis[:: len(span.basis) // 8 + 1, :10]
    old, new = (inertial.to_values(terms_of(basis, linear)) for linear in (before, after))
    mass, moment = np.minimum(old[:, :1], new[:, :1]), np.minimum(*(v[:, 4:].max(axis=1, keepdims=True) for v in (old, new)))
    sizes = np.repeat(np.hstack([mass, np.sqrt(abs(moment / mass)), moment]), [1, 3, 6], axis=1)
    return float(abs((new - old) / sizes).max())
