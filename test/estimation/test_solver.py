"""The solver's building blocks against dense algebra and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from spaceid_ros.estimation.solver.belief import Belief
from spaceid_ros.estimation.solver.physical import physical_fit
from spaceid_ros.estimation.solver.smoother import Transitions, condensed
from spaceid_ros.estimation.work import done
from spaceid_ros.model import inertial
from spaceid_ros.signals.spline import Spline
from spaceid_ros.sim.draws import box, random_target

STATES, CONSTANTS, INTERVALS = 4, 3, 5


def random_chain(rng, readings):
    rows = rng.normal(size=(INTERVALS, readings, STATES + CONSTANTS + 1))
    jacobians = np.eye(STATES, STATES + CONSTANTS) + 0.2 * rng.normal(size=(INTERVALS, STATES, STATES + CONSTANTS))
    continues = np.ones((INTERVALS, STATES))
    continues[0] = 0.0
    continues[3, 1] = 0.0
    return rows, Transitions(jacobians, continues, rng.normal(size=(INTERVALS, STATES)))


def blank():
    width = CONSTANTS + 1
    zeros = np.zeros((width, width)), np.zeros((STATES, width)), np.zeros((STATES, STATES))
    return Belief(np.zeros(CONSTANTS), np.zeros(STATES), *zeros)


def filtered(rows, transitions, sigmas):
    chain = done(condensed(lambda first, stop: list(rows[first:stop]), transitions, stride=2))
    return done(chain.filter(blank(), sigmas))


@pytest.mark.parametrize("readings", [2, 9])
@pytest.mark.parametrize("noise", [0.0, 0.3])
def test_the_chain_gives_the_dense_posterior_and_likelihood(noise, readings):
    """The dense model has everything as an affine function of unit normals: the constants, then the process noise."""
    rows, transitions = random_chain(np.random.default_rng(0), readings)
    sigmas = np.where(transitions.continues, noise, 2.0)
    total = CONSTANTS + INTERVALS * STATES
    state, mean, states, maps, misses = np.zeros((STATES, total)), np.zeros(STATES), [], [], []
    for index, (jacobian, kept, defect) in enumerate(zip(*transitions, strict=True)):
        state = kept[:, None] * state + sigmas[index, :, None] * np.eye(STATES, total, CONSTANTS + index * STATES)
        mean = kept * mean + defect
        states.append((state, mean))
        both = np.vstack([state, np.eye(CONSTANTS, total)])
        maps.append(rows[index, :, :-1] @ both)
        misses.append(rows[index, :, -1] - rows[index, :, :STATES] @ mean)
        state, mean = jacobian @ both, jacobian[:, :STATES] @ mean
    seen, misses = np.vstack(maps), np.concatenate(misses)
    covariance = np.linalg.inv(np.eye(total) + seen.T @ seen)
    best = covariance @ seen.T @ misses

    forward = filtered(rows, transitions, sigmas)
    root = np.linalg.qr(np.vstack([forward.root, np.eye(CONSTANTS, CONSTANTS + 1)]), mode="r")
    factor = np.linalg.inv(root[:-1, :-1])
    offsets = np.r_[factor @ root[:-1, -1], -1.0]
    assert_allclose(offsets[:-1], best[:CONSTANTS], atol=1e-9)
    assert_allclose(factor @ factor.T, covariance[:CONSTANTS, :CONSTANTS], atol=1e-9)
    smoothed = forward.smoothed(offsets)
    assert_allclose(smoothed.changes, [mean + state @ best for state, mean in states], atol=1e-9)
    assert_allclose(smoothed.noise.ravel(), best[CONSTANTS:], atol=1e-9)
    end = np.hstack([forward.mean[:, :-1] @ factor, forward.factor])
    assert_allclose(end @ end.T, state @ covariance @ state.T, atol=1e-9)
    likelihood = -(root[-1, -1] ** 2) / 2 - np.log(abs(root.diagonal()[:-1])).sum() - forward.log_determinant
    dense = multivariate_normal(cov=seen @ seen.T + np.eye(len(seen))).logpdf(misses)
    assert likelihood - len(seen) / 2 * np.log(2 * np.pi) == pytest.approx(dense)


def test_marginalising_constants_changes_nothing_else():
    rows, transitions = random_chain(np.random.default_rng(1), 9)
    forward = filtered(rows, transitions, np.where(transitions.continues, 0.1, 2.0))
    whole = Belief(np.zeros(CONSTANTS), np.zeros(STATES), forward.root, forward.mean, forward.factor)
    nominal, sigma, gone = np.array([0.3, -0.2, 0.1]), np.array([0.5, 0.1, 2.0]), np.array([False, True, False])

    def moments(belief):
        prior = np.column_stack([np.eye(CONSTANTS), nominal - belief.constants]) / sigma[:, None]
        root = np.linalg.qr(np.vstack([belief.root, prior]), mode="r")
        factor = np.linalg.inv(root[:-1, :-1])
        offsets = np.r_[factor @ root[:-1, -1], -1.0]
        joint = np.block([[factor[~gone], np.zeros((2, STATES))], [belief.mean[:, :-1] @ factor, belief.factor]])
        return np.r_[(belief.constants + offsets[:-1])[~gone], belief.mean @ offsets], joint @ joint.T

    for before, after in zip(moments(whole), moments(whole.marginalised(gone, nominal, sigma)), strict=True):
        assert_allclose(after, before, atol=1e-10)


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


def test_the_physical_fit_frees_a_body_that_has_become_flat():
    rng = np.random.default_rng(0)
    guess = inertial.to_linear(box(0.1, (0, 0, 0), [0.05] * 3))
    for _ in range(30):
        wanted = inertial.to_linear(random_target(rng))
        flat = inertial.to_linear(box(0.8 * wanted[0], rng.normal(0, 0.3, 3), (1.0, 0.01, 0.001)))
        root = np.c_[np.linalg.qr(rng.normal(size=(10, 10)) * np.logspace(-1.5, 1, 10)[:, None])[1], np.zeros(10)]
        assert np.linalg.norm(root[:, :-1] @ (physical_fit(root, wanted, guess, flat) - wanted)) < 5


def test_the_spline_beats_both_of_its_noisy_inputs():
    rng, times = np.random.default_rng(0), np.arange(1000) * 0.02
    position, velocity = np.sin(times)[:, None], np.cos(times)[:, None]
    noisy = position + rng.normal(0, 1e-5, position.shape), velocity + rng.normal(0, 1e-4, position.shape)
    smooth = Spline(times, *noisy, (np.full(position.shape, 1e5), np.full(position.shape, 1e4)), 0.02, 4e-4)(times)
    assert np.std(smooth[0] - position) < 0.35e-5
    assert np.std(smooth[1] - velocity) < 0.3e-4
