"""What the model leaves out, as white noise of a few kinds. Each kind's level is tuned by marginal likelihood."""

from collections.abc import Callable

import numpy as np

from spaceid_ros.estimation.information import Chain, Pass
from spaceid_ros.estimation.problem import BIASES, PUSHES, Problem
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.span import Span

EVIDENCE = 3.0  # the gain in log likelihood that it takes to believe in a disturbance at all
BURN_RATE = 1e-4  # 1/s: online, the base's mass and inertia may always be changing by about this part
_BURN_MEMORY = 100.0  # s of motion over which that rate may change by as much
_BIAS_WALK = 1e-3  # of a bias's spread, per √s
_FASTEST_DRIFT = 1e-4  # beyond this, a change is no longer slow
_STEP, _MOST_STEPS = 4.0, 16

# Kind → the block of the state that it shakes, and the block that integrates that one.
KINDS = {
    "torque": ("momentum", "attitude"),  # an angular acceleration, rad/s²/√Hz
    "force": ("velocity", "position"),  # m/s²/√Hz
    "slip": ("attitude", None),  # joint motion between sparse samples, rad/√s; moves the position too
    "tumble": ("target_spin", "target_attitude"),  # the watched target's spin wanders, rad/s/√s
    "drift": ("drift", None),  # the base's inertials change, 1/s/√s
}


class Disturbance:
    def __init__(self, problem: Problem, online: bool) -> None:
        self._problem, self._online = problem, online
        self.levels = {kind: 0.0 for kind, (block, _) in KINDS.items() if block in problem.blocks}
        self.evidence = dict.fromkeys(self.levels, 0.0)  # the log likelihood that each level gained over none
        self._radius = float(np.sqrt(problem.sizes[4] / problem.sizes[0]))

    def first_spread(self) -> Array:
        """Of each entry of the state, before any data."""
        spread = self._problem.spread.copy()
        if self._online and "drift" in self.levels:
            spread[self._problem.blocks["drift"]][:2] = BURN_RATE
        return spread

    def spreads(self, span: Span, loose: Array, levels: dict[str, float] | None = None) -> tuple[Array, Array]:
        """Of each segment's pushes, and of the jumps at its end; `loose` marks the entries that start afresh there."""
        blocks, levels = self._problem.blocks, self.levels if levels is None else levels
        root = np.sqrt(np.maximum(span.durations, 1e-3))[:, None]
        pushes = np.repeat([levels["torque"], levels["force"]], PUSHES // 2) / root
        walk = _BIAS_WALK * self._problem.spread * self._problem.mask(*BIASES)
        walk[blocks["attitude"]], walk[blocks["position"]] = levels["slip"], levels["slip"] * self._radius
        if "tumble" in levels:
            walk[blocks["target_spin"]] = levels["tumble"]
        jumps = walk * root
        if "drift" in levels:
            rates = np.full(10, levels["drift"])
            rates[:2] = np.hypot(rates[:2], self._online * BURN_RATE / np.sqrt(_BURN_MEMORY))
            jumps[:, blocks["drift"]] = rates * root * span.excited[:, None]
        return pushes, np.where(loose, self._problem.spread, jumps)

    def tune(
        self, span: Span, chain: Chain, moment: float, run: Callable[[dict[str, float]], Pass], best: Pass
    ) -> Pass:
        """Climb each level in turn. `run` filters with given levels, and `best` is its result at the present ones."""
        for kind, faintest in self._faintest(span, chain, moment).items():
            best = self._climb(kind, faintest, run, best)
        return best

    def _climb(self, kind: str, faintest: float, run: Callable[[dict[str, float]], Pass], best: Pass) -> Pass:
        start = self.levels[kind]
        tried = {start: best.log_likelihood}  # not the passes themselves, which are large
        highest = _FASTEST_DRIFT if kind == "drift" else np.inf

        def merit(level: float) -> float:
            if level not in tried:
                tried[level] = run({**self.levels, kind: level}).log_likelihood
            return tried[level] - EVIDENCE * (level > 0)

        level = start or min(faintest, highest)
        if not start and merit(level) + EVIDENCE - merit(0.0) < 1.0:
            return best
        for factor in (_STEP, 1 / _STEP, _STEP**0.5, _STEP**-0.5):
            for _ in range(_MOST_STEPS if factor in (_STEP, 1 / _STEP) else 1):
                if level * factor > highest or merit(level * factor) <= merit(level) + 0.25:
                    break
                level *= factor
        self.levels[kind] = level if merit(level) > merit(0.0) else 0.0
        self.evidence = {**self.evidence, kind: merit(self.levels[kind]) - merit(0.0)}
        return best if self.levels[kind] == start else run(self.levels)

    def _faintest(self, span: Span, chain: Chain, moment: float) -> dict[str, float]:
        """For each kind that these data could show at all, a level that they would just show."""
        blocks, seconds = self._problem.blocks, max(float(span.durations.sum()), 1e-3)
        sharpness = np.sqrt(np.square(chain.data).sum(axis=(0, 1)))

        def seen(block: str | None) -> float:
            return float(sharpness[blocks[block]].max()) if block else 0.0

        found = {}
        for kind in self.levels:
            own, integral = seen(KINDS[kind][0]) * (moment if kind == "torque" else 1.0), seen(KINDS[kind][1])
            if kind == "drift":
                found[kind] = BURN_RATE / np.sqrt(seconds) / 2
            elif own > 0:
                found[kind] = 6 / np.sqrt(seconds) / max(own, integral * seconds / 6)
        return found if len(span) > 3 else {}
