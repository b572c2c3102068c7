"""The recursive stage: square-root least squares on the momentum regressor, with forgetting.

The main form is Y π = h₀ + ∫ wrench dt, with h₀ unknown. The difference form subtracts each equation from the next,
which removes h₀. Noise in the measured velocity lies inside Y and would bias both. So each interval's equations are
averaged, and an earlier interval's regressor serves as the instrument: it has nearly the same motion, but other noise.
"""

from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np

from spaceid_ros.errors import InputError
from spaceid_ros.estimation.dynamics.initialisation import interpolated
from spaceid_ros.estimation.dynamics.priors import prior_rows
from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.estimation.dynamics.shooting import Configuration
from spaceid_ros.estimation.results.estimate import Estimate
from spaceid_ros.estimation.results.summary import covariance_factor, doubted, drawn_system, summarise
from spaceid_ros.estimation.significance import BEYOND_CHANCE, FEWEST_READINGS, MISFIT_NOISES
from spaceid_ros.estimation.solver.physical import physical_fit
from spaceid_ros.estimation.solver.triangular import triangular
from spaceid_ros.model import inertial
from spaceid_ros.model.kinematics import Kinematics
from spaceid_ros.model.momentum import momentum_basis, momentum_regressor
from spaceid_ros.model.spatial import Array, apply, cross, rms, skew, transposed
from spaceid_ros.signals.channels import CHANNELS
from spaceid_ros.signals.span import Span

_NEEDED = ("position", "orientation", "linear_velocity", "angular_velocity")
_INFLATION = 2.0  # on the sigmas: the six equations' errors are neither equal nor independent
_MOST_UNPAIRED = 10  # intervals of motion before the first pair, after which the topics are taken to be wrong
_MISFIT_SHARE = 0.02  # of the motion: a residual or a disagreement that is smaller is no misfit
_CHANCE = 10.0  # χ², beside two for each unknown, that noise may leave,
_EXCESS_SIGMAS = 2.0  # and the sigmas that any more is made to count as
_RANK_TOLERANCE = 1e-10  # of the largest singular value: a weaker direction is in no data


def _strain(misses: Array) -> float:
    """Return a factor for the sigmas, where the estimate lies `misses` = z − R δ from what the data alone would say.

    That is more than noise only if they ask for an impossible body, or contradict the user's priors.
    """
    return float(np.sqrt(max(misses @ misses - 2 * len(misses) - _CHANCE, _EXCESS_SIGMAS**2)) / _EXCESS_SIGMAS)


class RecursiveStage:
    """The stage of `method: recursive`."""

    oldest = None

    def __init__(self, problem: Problem) -> None:
        settings = problem.settings
        has_outside_load = settings.table.enabled or settings.orbit.rate
        if not settings.odometry.topic or has_outside_load or settings.thrusters.gain_sigma:
            raise InputError(
                "'method: recursive' needs odometry with pose and twist, and no table, orbit or unknown gains."
            )
        if not all(each.pushes for each in settings.commanded):
            raise InputError("'method: recursive' knows no outside load but thrust. Use 'method: window'.")
        self.problem = problem = problem.without_tolerances()
        self._difference = settings.recursive.form == "difference"
        self._radius = float(np.sqrt(problem.sizes[4] / problem.sizes[0]))
        self._offsets = 0 if self._difference else 6
        self._last: tuple[Array, int] = np.zeros(len(problem.robot.joints)), 0
        self._noise = np.zeros(2)  # of an interval's mean linear and angular velocity, at most
        self._agreement = np.zeros(3)  # sums for the odometry's rate over the gyro's
        self._has_paired = False
        self._unpaired = 0
        self._place: Array = np.zeros(3)
        self._impulse: Array = np.zeros(6)
        self.relearn(announced_capture=True)

    def relearn(self, announced_capture: bool) -> None:
        """Forget all equations. The user's priors hold for an announced capture."""
        unknowns = self._offsets + len(self.problem.guess)
        self._root = np.zeros((2 * unknowns + 1, 2 * unknowns + 1))  # of the columns [instruments | regressor | target]
        self._equations = 0.0
        self._stated = self.problem.stated if announced_capture else []
        self._frame: tuple[Array, Array, float] | None = None
        self._recent: deque[Array] = deque(maxlen=4)

    def lose_momentum(self) -> None:
        """Start a new frame, and with it a new initial momentum, at the next interval."""
        self._frame = None

    def add(self, span: Span) -> None:
        """Update the square root with each interval's mean equation."""
        self._last = span.newest_reading(self._last)
        for index in range(len(span)):
            interval = span if len(span) == 1 else span.part(index, index + 1)
            counts = {len(interval.readings.get(name, ())) for name in _NEEDED}
            is_paired = len(counts) == 1 and 0 not in counts
            if interval.fresh[0] or (not is_paired and interval.wrench.any()):
                self._frame = None
            if is_paired:
                self._has_paired = True
                self.update(self._equation(interval), float(interval.durations[0]), bool(interval.excited[0]))
            elif not self._has_paired and interval.excited[0] and any(counts):
                self._unpaired += 1
                if self._unpaired == _MOST_UNPAIRED:
                    raise InputError(
                        "'method: recursive' needs the base's pose and twist together, at the same stamps."
                    )

    def _equation(self, interval: Span) -> Array:
        """Return the mean [Y | impulse − known momentum], in a frame that starts at the robot and drifts with it."""
        position, orientation, linear, angular = (interval.readings[name] for name in _NEEDED)
        settings = self.problem.settings
        drawn = Configuration(self.problem, interval, self.problem.nominal)
        mount = drawn.mount("orientation")
        times = interval.clock[position.node]
        rotation = orientation.value @ transposed(mount.rotation)
        to_base = mount.rotation if settings.odometry.twist_frame == "body" else transposed(rotation)
        rate = apply(to_base, angular.value) - mount.angular_velocity
        noise = np.nan_to_num([linear.sigma[0, 0], angular.sigma[0, 0]], nan=CHANNELS["linear_velocity"].coarse_noise)
        if (gyro := interval.readings.get("gyro")) and len(gyro) >= len(times) and settings.imu.bias < noise[1]:
            axes = drawn.mount("gyro")
            rates = apply(axes.rotation, gyro.value) - axes.angular_velocity
            tracked = rate
            rate = interpolated(position.node, gyro.node, rates)
            energy = np.vdot(rate, rate)
            self._agreement += np.vdot(rate, tracked - rate), energy, energy * noise[1] ** 2
        velocity = apply(to_base, linear.value) - mount.linear_velocity - cross(rate, mount.position)
        place = position.value - apply(rotation, mount.position)
        if self._frame is None:
            self._restart(place[0], rotation[0] @ velocity[0], float(times[0]))
        assert self._frame is not None
        origin, drift, since = self._frame
        place -= origin + np.outer(times - since, drift)
        velocity -= drift @ rotation
        to_world = np.zeros((len(times), 6, 6))
        to_world[:, :3, :3] = rotation
        to_world[:, 3:, :3] = skew(place / self._radius) @ rotation
        to_world[:, 3:, 3:] = rotation / self._radius
        at_poses = Kinematics(self.problem.robot, interval.positions[position.node], interval.velocities[position.node])
        rows = to_world @ momentum_regressor(momentum_basis(at_poses, self.problem.links), rate, velocity)
        impulses = self._impulse + self._impulses(interval, times, to_world)
        rows[:, :, -1] = impulses[position.node] - rows[:, :, -1]
        self._impulse = impulses[-1]
        self._noise = noise / np.sqrt(len(times))
        self._place = place.mean(axis=0)
        return rows.mean(axis=0)

    @staticmethod
    def _impulses(interval: Span, times: Array, to_world: Array) -> Array:
        """From the interval's start to each node, with the pose carried linearly between and beyond its readings."""
        if not (interval.firings and interval.wrench.any()):
            return np.zeros((len(interval.stamps), 6))
        middle = interval.clock + interval.steps / 2
        before = np.clip(np.searchsorted(times, middle) - 1, 0, max(len(times) - 2, 0))
        after = np.minimum(before + 1, len(times) - 1)
        part = ((middle - times[before]) / np.maximum(times[after] - times[before], 1e-9))[:, None, None]
        pose = to_world[before] + part * (to_world[after] - to_world[before])
        return interval.accumulated(apply(pose, interval.wrench) * interval.steps[:, None])

    def _restart(self, origin: Array, drift: Array, time: float) -> None:
        """A new frame and a new h₀. What the old equations say of π stays."""
        self._frame = (origin, drift, time)
        self._impulse = np.zeros(6)
        self._recent.clear()
        if self._offsets:
            half = len(self._root) // 2
            kept = np.r_[6:half, half + 6 : 2 * half + 1]
            rest = triangular(self._root[:, np.r_[:6, kept]])[6:, 6:]
            self._root = np.zeros_like(self._root)
            self._root[np.ix_(kept, kept)] = rest

    def update(self, equation: Array, seconds: float, excited: bool) -> None:
        """Take one recursive step. Without excitation nothing is learned, so nothing is forgotten."""
        recent = self._recent
        recent.append(equation)
        if not excited or len(recent) < (4 if self._difference else 2):
            return
        if self._difference:
            rows = np.hstack([(recent[1] - recent[0])[:, :-1], recent[3] - recent[2]])
        else:
            rows = np.hstack([-np.eye(6), recent[-2][:, :-1], -np.eye(6), equation])
        rows[3:] -= skew(self._place / self._radius) @ rows[:3]  # about the robot, or distance would amplify the noise
        keep = self.problem.settings.recursive.forgetting**seconds
        self._root = triangular(np.vstack([np.sqrt(keep) * self._root, rows]))
        self._equations = keep * self._equations + 6

    def estimate(self, tail: Span | None) -> Estimate:
        """Return the physical bodies that best solve the equations so far. The tail is not used."""
        problem = self.problem
        half = len(self._root) // 2
        positions, stamp = self._last
        vague = np.eye(half, half + 1)[self._offsets :] / problem.prior_sigma[problem.bodies, None]
        vague[:, -1] = vague[:, self._offsets : -1] @ problem.guess
        data = self._root[:half, half:]
        scatter = 1.0
        signal = 0.0
        if self._equations > half + FEWEST_READINGS:
            scale = np.maximum(np.linalg.norm(data[:, :-1], axis=0), 1e-300)
            solution = np.linalg.lstsq(data[:, :-1] / scale, data[:, -1], rcond=_RANK_TOLERANCE)[0] / scale
            misses = np.linalg.norm(self._root[:, half:] @ np.r_[solution, -1.0])
            signal = rms(triangular(self._root[:, half:])[self._offsets :, -1]) * np.sqrt(half / self._equations)
            scatter = max(float(misses / np.sqrt(self._equations - half)), 1e-9 * signal, 1e-300)
        else:
            data = 0 * data
        root = triangular(np.vstack([data / (_INFLATION * scatter), vague]))[self._offsets : -1, self._offsets :]
        priors = partial(prior_rows, priors=self._stated) if self._stated else None
        linear = physical_fit(root, 0 * problem.guess, problem.guess, problem.guess, priors)
        factor = covariance_factor(root[:, :-1], linear, self._stated) * _strain(root @ np.r_[-linear, 1.0])
        whole = drawn_system(problem, linear, factor, positions)
        estimate = summarise(problem, linear, factor, whole, stamp, self._stated)
        surplus, energy, variance = self._agreement
        if abs(surplus) > max(BEYOND_CHANCE * np.sqrt(variance), _MISFIT_SHARE * energy):
            return doubted(estimate, [f"The odometry turns {1 + surplus / energy:.3g} times as fast as the gyro says."])
        if not signal:
            return estimate
        mass, moment, inertia = inertial.linear_sizes(whole.linear)[[0, 1, 4]]
        effects = np.array([[mass, moment], [moment / self._radius, inertia / self._radius]]) * self._noise
        ratio = scatter / (rms(effects) * (np.sqrt(2) if self._difference else 1))
        estimate = replace(estimate, normalised_residual=float(ratio))
        if ratio > MISFIT_NOISES and scatter > _MISFIT_SHARE * signal:
            return doubted(estimate, ["The momentum is not conserved."])
        return estimate
