"""Li's light sliding window: the robot's 1 / M and the base's centre of mass, from gyro and hand camera.

The target drifts steadily against the robot's centre of mass c = h_arm / M + c₀, where c₀ = m_base b / M. With the
attitude R from the gyro, and the target at s in the base frame,

    R s = R h_arm / M + R c₀ + a + v t

is linear in 1 / M and c₀. This is the integral of the paper's velocity equation, so no position is differentiated.
"""

from dataclasses import replace

import numpy as np

from spaceid_ros.errors import InputError
from spaceid_ros.estimation.dynamics.initialisation import interpolated
from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.estimation.dynamics.shooting import Configuration
from spaceid_ros.estimation.results.estimate import Estimate
from spaceid_ros.estimation.results.summary import doubted, drawn_system, summarise
from spaceid_ros.estimation.significance import ABOVE_NOISE, BEYOND_CHANCE, FEWEST_READINGS, NUMERICAL, OUTLIER, VAGUE
from spaceid_ros.estimation.solver.triangular import back_substituted, triangular
from spaceid_ros.model import inertial
from spaceid_ros.model.momentum import momentum_basis
from spaceid_ros.model.spatial import EYE, Array, apply, exp, log, norm, rms, skew, transposed
from spaceid_ros.signals.robust import MEDIAN_LENGTH, NOISE_ORDER, median, white_noise
from spaceid_ros.signals.span import Span

_MOST_SIGHTINGS = 300  # in the window, which bounds the time of a solve
_SCALE_ERROR = 0.01  # of the gyro, that is tolerated
_NUISANCES = 9  # a, v and the gyro's bias
_LONGEST_BLIND = 0.1  # s without a reading of the gyro, after which the attitude is lost


class LightStage:
    """The stage of `method: light`."""

    oldest = None

    def __init__(self, problem: Problem) -> None:
        settings = problem.settings
        alone = problem.links == (problem.robot.base_link,) and not (settings.priors or settings.table.enabled)
        if not (alone and settings.imu.topic and settings.camera.topic):
            raise InputError(
                "'method: light' finds the base link alone, from 'imu' and 'camera', without priors or table."
            )
        self.problem = problem = problem.without_tolerances()
        self._arm_mass = float(problem.rest_basis[0, -1])
        self._last: tuple[Array, int] = np.zeros(len(problem.robot.joints)), 0
        self._gyro_density = 0.0
        self.relearn(announced_capture=False)

    def relearn(self, announced_capture: bool) -> None:
        """Go back to the first guess."""
        self._estimate = self._summary(self.problem.guess, np.diag(self.problem.prior_sigma[self.problem.bodies]))
        self.lose_momentum()

    def lose_momentum(self) -> None:
        """Empty the window, since its equations share one momentum."""
        self._rotation = EYE
        self._swept = np.zeros((3, 3))
        self._attitudes = np.zeros((0, 2, 3, 3))
        self._times = np.zeros(0)
        self._noise = np.zeros(0)
        self._rows = np.zeros((0, 3, _NUISANCES + 5))

    def add(self, span: Span) -> None:
        """Add each interval's sightings to the window, and solve it again."""
        self._last = span.newest_reading(self._last)
        for index in range(len(span)):
            interval = span.part(index, index + 1)
            blind = "gyro" not in interval.readings and interval.durations[0] > _LONGEST_BLIND
            if interval.fresh[0] or blind or interval.wrench.any():
                self.lose_momentum()
            if "gyro" in interval.readings:
                self._extend(interval)
        if span.excited.any() and len(self._times) >= FEWEST_READINGS:
            self._solve()

    def _extend(self, interval: Span) -> None:
        drawn = Configuration(self.problem, interval, self.problem.nominal)
        gyro = interval.readings["gyro"]
        seen = interval.readings.get("camera_position")
        mount = drawn.mount("gyro")
        times = interval.clock[gyro.node]
        rates = apply(mount.rotation, gyro.value) - mount.angular_velocity
        if len(gyro) > NOISE_ORDER + 1:
            noise = np.where(np.isnan(gyro.sigma[0]), white_noise(times, rates), gyro.sigma[0]).max()
            self._gyro_density = float(noise**2 * interval.durations[0] / len(gyro))
        middle = interpolated(interval.clock + interval.steps / 2, times, rates)
        rotations = [self._rotation]
        for turn in exp(middle[:-1] * interval.steps[:-1, None]):
            rotations.append(rotations[-1] @ turn)
        rotation = np.array(rotations)
        swept = self._swept + interval.trapezoid(rotation)
        self._rotation = rotation[-1]
        self._swept = swept[-1]
        if not seen:
            return
        camera = drawn.mount("camera_position")
        turned = rotation[seen.node]
        times = interval.clock[seen.node]
        sight = apply(turned, camera.position + apply(camera.rotation, seen.value))
        rows = np.empty((len(seen), 3, _NUISANCES + 5))
        rows[:, :, :3] = EYE
        rows[:, :, 3:6] = times[:, None, None] * EYE
        lever = sight - apply(turned, self.problem.guess[1:4] / self.problem.guess[0])
        rows[:, :, 6:9] = -skew(lever) @ swept[seen.node]
        rows[:, :, 9] = apply(turned, momentum_basis(drawn.kinematics, self.problem.links)[seen.node, 1:4, -1])
        rows[:, :, 10:13] = turned
        rows[:, :, 13] = sight
        attitudes = np.full((len(seen), 2, 3, 3), np.nan)  # the base's, and the target's
        if (facing := interval.readings.get("camera_orientation")) and len(facing) == len(seen):
            attitudes[:, 0] = turned
            attitudes[:, 1] = turned @ camera.rotation @ facing.value
        length = self.problem.settings.light.window
        slots = np.floor(np.r_[self._times[-1:] if len(self._times) else -length, times] * _MOST_SIGHTINGS / length)
        spaced = np.diff(slots) > 0
        recent = self._times > times[-1] - length
        self._times = np.r_[self._times[recent], times[spaced]]
        self._rows = np.concatenate([self._rows[recent], rows[spaced]])
        self._attitudes = np.concatenate([self._attitudes[recent], attitudes[spaced]])
        self._noise = np.r_[self._noise[recent], seen.sigma.max(axis=1)[spaced]]

    def _gyro_is_off_scale(self) -> bool:
        """With a wrong scale the target seems to turn with the base. The positions alone do not show it."""
        known = np.isfinite(self._attitudes[:, 0, 0, 0])
        if known.sum() < FEWEST_READINGS:
            return False
        turns = log(self._attitudes[known] @ transposed(self._attitudes[known][0])).reshape(-1, 6)
        trend = np.vander(self._times[known] - self._times[0], 2)
        base, target = np.hsplit(turns - trend @ np.linalg.lstsq(trend, turns, rcond=None)[0], 2)
        energy = max(float(np.sum(base**2)), 1e-300)
        excess = float(np.sum(base * target)) / energy
        return abs(excess) > max(BEYOND_CHANCE * rms(target - excess * base) / np.sqrt(energy), _SCALE_ERROR)

    def _solve(self) -> None:
        """Generalised least squares: the gyro's noise makes the attitude, and so the sightings, a random walk."""
        times = self._times - self._times[0]
        rows = self._rows.copy()
        rows[:, :, 3:6] -= self._times[0] * EYE
        noise = np.where(np.isnan(self._noise), white_noise(times, rows[:, :, -1]).max(), self._noise)
        reach = rms(norm(rows[:, :, -1])) + np.linalg.norm(self.problem.guess[1:4] / self.problem.guess[0])
        noise = np.hypot(noise, NUMERICAL * reach)
        covariance = np.diag(noise**2) + self._gyro_density * reach**2 * 2 / 3 * np.minimum.outer(times, times)
        root, solution = self._least_squares(rows, covariance)
        misses = norm(rows @ np.r_[solution, -1.0])
        kept = misses < OUTLIER * np.maximum(noise, median(misses) / MEDIAN_LENGTH)
        if not kept.all():
            root, solution = self._least_squares(rows[kept], covariance[np.ix_(kept, kept)])
        equations = 3 * int(kept.sum())
        scatter = float(abs(root[-1, -1]) / np.sqrt(equations - len(solution)))
        self._report(solution[_NUISANCES:], root[_NUISANCES:-1, _NUISANCES:-1] / max(scatter, 1.0), scatter, equations)

    def _least_squares(self, rows: Array, covariance: Array) -> tuple[Array, Array]:
        """Return the root of these sightings and the priors, and its solution."""
        bias = max(self.problem.settings.imu.bias, 1e-12)
        prior_sigmas = np.r_[[VAGUE] * 6, [bias] * 3, VAGUE / self.problem.sizes[0], [VAGUE] * 3]
        priors = np.eye(len(prior_sigmas), len(prior_sigmas) + 1) / prior_sigmas[:, None]
        white = back_substituted(np.linalg.cholesky(covariance).T, rows.reshape(len(rows), -1), transpose=True)
        root = triangular(np.vstack([white.reshape(-1, rows.shape[2]), priors]))
        return root, back_substituted(root[:-1, :-1], root[:-1, -1])

    def _report(self, solution: Array, root: Array, scatter: float, equations: int) -> None:
        inverse_mass = solution[0]
        offset = solution[1:]
        share = 1 - inverse_mass * self._arm_mass  # the base's part of the whole mass
        if inverse_mass <= 0 or share <= 0:
            return
        values = np.r_[share / inverse_mass, offset / share, inertial.to_values(self.problem.guess)[4:]]
        by_solution = np.zeros((4, 4))
        by_solution[:, 0] = -1 / inverse_mass**2, *(offset * self._arm_mass / share**2)
        by_solution[1:, 1:] = EYE / share
        factor = np.diag(self.problem.prior_sigma[self.problem.bodies])
        factor[:4, :4] = by_solution @ np.linalg.inv(root)
        linear = inertial.to_linear(values)
        estimate = self._summary(linear, np.linalg.solve(inertial.values_jacobian(linear), factor))
        # With each unknown over its size, no noise of this energy can move the solution by more than `bound`.
        singular = np.linalg.svd(root * np.r_[inverse_mass, [inertial.sizes(values)[1]] * 3], compute_uv=False)
        bound = float(np.sqrt(equations) / singular[-1])
        sigma = float(np.linalg.norm(np.linalg.inv(root)[0]))
        extras = {"gamma": (-float(inverse_mass), sigma), "error_bound": (bound, 0.0)}
        condition = float((singular[0] / singular[-1]) ** 2)
        self._estimate = replace(estimate, condition_number=condition, normalised_residual=scatter, extras=extras)
        if self._gyro_is_off_scale():
            self._estimate = doubted(self._estimate, ["The gyro and the camera disagree on how far the base turns."])
        elif scatter > ABOVE_NOISE:
            self._estimate = doubted(self._estimate, ["The target does not drift steadily against the robot."])

    def _summary(self, linear: Array, factor: Array) -> Estimate:
        positions, stamp = self._last
        return summarise(self.problem, linear, factor, drawn_system(self.problem, linear, factor, positions), stamp)

    def estimate(self, tail: Span | None) -> Estimate:
        """Return the last window's solution. The tail is not used."""
        return replace(self._estimate, stamp=self._last[1])
