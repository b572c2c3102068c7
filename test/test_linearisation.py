"""The fit's building blocks against finite differences, dense algebra and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rig import record
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from spaceid_ros.estimation.estimator import Estimator
from spaceid_ros.estimation.information import Chain
from spaceid_ros.estimation.physical import physical_fit
from spaceid_ros.estimation.problem import PUSHES
from spaceid_ros.estimation.stretch import Linearised
from spaceid_ros.model import inertial
from spaceid_ros.model.spatial import exp
from spaceid_ros.signals.spline import Spline
from spaceid_ros.sim import robots
from spaceid_ros.sim.draws import box, random_target
from spaceid_ros.sim.experiment import Watched
from spaceid_ros.sim.scenarios import draw
from spaceid_ros.sim.sensors import SensorSuite


@pytest.mark.parametrize("twist_frame", ["body", "world"])
def test_every_derivative_matches_finite_differences(twist_frame):
    suite = SensorSuite(camera_rate=10, acceleration_noise=1e-3, twist_frame=twist_frame, imu_link="link1")
    watched = Watched((4, 1, 0), (0.01, 0, 0), (0.02, 0.01, -0.03))
    recording = record(replace(draw("base-and-target", 0), duration=3.0, sensors=suite, watched=watched))
    settings = recording.settings(thrusters__names=list(robots.THRUSTERS), thrusters__gain_sigma=0.1)
    estimator = Estimator(recording.robot().with_values(recording.truth), settings, online=False)
    for sample in recording.samples:
        estimator.add(sample)
    problem, window = estimator.problem, estimator.stage.window
    stretch = window.append(estimator.feed.take(everything=True)).part(4, 5)
    knots = stretch.knots.copy()
    knots[:, problem.blocks["target_offset"]], knots[:, problem.blocks["target_spin"]] = 0.3, 0.02
    stretch = replace(stretch, knots=knots, pushes=np.full((1, PUSHES), 1e-3))
    readings, errors = dict(stretch.span.readings), Linearised(problem, stretch, problem.guess).errors
    for name in ("orientation", "camera_orientation"):  # their derivatives are exact where they have no error
        readings[name] = replace(readings[name], value=exp(-errors[name]) @ readings[name].value)
    stretch = replace(stretch, span=replace(stretch.span, readings=readings))

    def moved(step):
        changed = replace(
            stretch, knots=problem.plus(knots, step[None, :-PUSHES]), pushes=stretch.pushes + step[-PUSHES:]
        )
        return Linearised(problem, changed, problem.guess)

    here = moved(np.zeros(problem.size + PUSHES))
    d_end = here.d_ends[0]
    sizes = np.r_[np.where(problem.mask("momentum", "bodies"), 100.0, 1.0), np.ones(PUSHES)]
    assert len(here.residuals) == 8
    for column, step in enumerate(np.diag(1e-4 * sizes)):
        up, down = moved(step), moved(-step)
        pairs = [(problem.minus(up.end, down.end), d_end[:, column])]
        pairs += [
            (down.errors[name] - up.errors[name], each.jacobian[..., column]) for name, each in here.residuals.items()
        ]
        for difference, analytic in pairs:
            assert_allclose(
                difference / 2e-4, analytic * sizes[column], atol=3e-3 * abs(difference / 2e-4).max() + 1e-5
            )


def test_the_chain_gives_the_dense_posterior_and_likelihood():
    rng, size, segments, count = np.random.default_rng(0), 4, 5, 9
    rows, defects = rng.normal(size=(segments, count, size + PUSHES + 1)), rng.normal(size=(segments, size))
    d_ends = np.eye(size, size + PUSHES) + 0.2 * rng.normal(size=(segments, size, size + PUSHES))
    chain = Chain(list(rows), d_ends, defects)

    def dense(push, jump):
        """Everything as an affine function of independent unit normals."""
        total = size + segments * (PUSHES + size)
        state, mean, maps, offsets = 2 * np.eye(size, total), np.zeros(size), [], []
        first = state
        for index in range(segments):
            noise = np.eye(PUSHES + size, total, size + index * (PUSHES + size))
            both, centre = np.vstack([state, push * noise[:PUSHES]]), np.r_[mean, np.zeros(PUSHES)]
            maps.append(rows[index, :, :-1] @ both)
            offsets.append(rows[index, :, -1] - rows[index, :, :-1] @ centre)
            state, mean = d_ends[index] @ both + jump * noise[PUSHES:], d_ends[index] @ centre + defects[index]
        seen, misses = np.vstack(maps), np.concatenate(offsets)
        covariance = np.linalg.inv(np.eye(total) + seen.T @ seen)
        best = covariance @ seen.T @ misses
        likelihood = multivariate_normal(cov=seen @ seen.T + np.eye(len(seen))).logpdf(misses)
        return first @ best, mean + state @ best, state @ covariance @ state.T, likelihood

    gaps = []
    for push, jump in ((0.0, 0.0), (0.3, 0.0), (0.1, 0.5)):
        forward = chain.filter(
            np.eye(size, size + 1) / 2, np.full((segments, PUSHES), push), np.full((segments, size), jump)
        )
        first, last, covariance, likelihood = dense(push, jump)
        root = forward.roots[-1]
        assert_allclose(np.linalg.solve(root[:, :-1], root[:, -1]), last, atol=1e-9)
        assert_allclose(np.linalg.inv(root[:, :-1].T @ root[:, :-1]), covariance, atol=1e-9)
        assert_allclose(forward.smoothed(last)[0][0], first, atol=1e-9)
        gaps.append(forward.log_likelihood - likelihood)
    assert np.ptp(gaps) < 1e-8


def test_the_physical_fit_finds_the_nearest_possible_body():
    wanted = np.array([10.0, 1, 0, 0, 1, 0, 0, 1, 0, 3])  # izz exceeds ixx + iyy
    guess, root = inertial.to_linear(box(1, (0, 0, 0), (1, 1, 1))), np.eye(10, 11) * 1e4
    found = physical_fit(root, wanted, guess, guess)

    def body(lower):
        factor = np.zeros((4, 4))
        factor[np.tril_indices(4)] = lower
        return inertial.from_pseudo_inertia(factor @ factor.T)

    best = minimize(lambda lower: np.sum((body(lower) - wanted) ** 2), np.eye(4)[np.tril_indices(4)], tol=1e-12)
    assert inertial.is_physical(inertial.to_values(found))
    assert_allclose(found, body(best.x), atol=1e-4)


def test_the_physical_fit_reaches_a_body_far_from_its_guess():
    rng = np.random.default_rng(0)
    guess = inertial.to_linear(box(20, (0, 0, 0), [0.5] * 3))
    for _ in range(30):
        wanted = inertial.to_linear(random_target(rng))
        root = np.c_[np.linalg.qr(rng.normal(size=(10, 10)) * np.logspace(-0.5, 1, 10)[:, None])[1], np.zeros(10)]
        assert np.linalg.norm(root[:, :-1] @ (physical_fit(root, wanted, guess, guess) - wanted)) < 2


def test_the_spline_beats_both_of_its_noisy_inputs():
    rng, times = np.random.default_rng(0), np.arange(1000) * 0.02
    position, velocity = np.sin(times)[:, None], np.cos(times)[:, None]
    noisy = position + rng.normal(0, 1e-5, position.shape), velocity + rng.normal(0, 1e-4, position.shape)
    smooth = Spline(times, *noisy, (np.full(position.shape, 1e5), np.full(position.shape, 1e4)), 0.02, 4e-4)(times)
    assert np.std(smooth[0] - position) < 0.35e-5
    assert np.std(smooth[1] - velocity) < 0.3e-4
