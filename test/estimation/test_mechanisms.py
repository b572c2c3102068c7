"""Parts of the estimator that no end-to-end figure depends on by itself. Each test fails without its part."""

from dataclasses import replace

import numpy as np
import pytest
from rig import record, scaled, scenario

from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.thrusters import ThrustSample
from spaceid_ros.estimation.running import optimiser, sliding
from spaceid_ros.estimation.solver.tuning import grown_sigma
from spaceid_ros.estimation.work import done
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.sim.draws import box
from spaceid_ros.sim.scenarios import draw


def last_fit(recording, **settings):
    return recording.identify(**settings).estimator.stage.solution.fit


def test_odometry_whose_errors_may_last_counts_for_less_than_white_noise():
    position = last_fit(scenario("target", 0, 10.0, built=1.0)).weighted["position"]
    assert np.median(position.weights * position.sigma) < 0.5


def test_backlash_widens_the_noise_only_where_a_joint_reverses():
    recording = scenario("target", 0, 10.0, built=1.0)
    loose, tight = (last_fit(recording, tolerance__joint_backlash=play) for play in (1e-3, 0.0))
    added = loose.linearisation.input_noise.variances["gyro"] - tight.linearisation.input_noise.variances["gyro"]
    span = loose.linearisation.span
    slowest = abs(span.velocities[span.readings["gyro"].node]).min(axis=1)
    widened = added.max(axis=1) > 1e-3**2
    assert 0.02 < widened.mean() < 0.7 and slowest[widened].max() < 0.15


def test_a_thrusters_switch_widens_the_noise_of_the_readings_just_after_it():
    recording = scenario("base-and-target", 0, 8.0, built=1.0)
    fit = last_fit(recording, tolerance__joint_backlash=0.0, tolerance__thruster_lag=0.05)
    span = fit.linearisation.span
    since = span.since_switch[span.readings["gyro"].node]
    variances = fit.linearisation.input_noise.variances["gyro"].sum(axis=1)
    assert variances[since < 0.05].mean() > 5 * variances[since > 0.3].mean()


def test_a_stated_tolerance_that_the_data_dispute_widens_the_sigmas():
    recording = scenario("base-and-target", 0, 25.0, built=1.0)
    weak = recording.changed(
        ThrustSample, lambda s: s._replace(thrust=scaled(s.thrust, np.r_[np.ones(5), 1.25, np.ones(6)]))
    )
    stages = (each.identify(thrusters__gain_sigma=0.025).estimator.stage for each in (weak, recording))
    disputed, agreed = (abs(stage.snapshot(None).unmodelled[:, 2]).max() for stage in stages)
    assert disputed > agreed


def test_a_delay_is_taken_off_the_stamps():
    late = scenario("target", 0, 10.0).changed(ImuSample, lambda s: s._replace(stamp=s.stamp + SECOND // 10))
    assert abs(last_fit(late).linearisation.span.readings["gyro"].shift - 0.1).max() < 0.003


def test_a_first_guess_that_is_far_off_takes_few_steps_with_every_tolerance(monkeypatch):
    steps, step = [], optimiser._after_step
    monkeypatch.setattr(optimiser, "_after_step", lambda *arguments: steps.append(1) or step(*arguments))
    recording = scenario("gyro-only", 0, 20.0, built=1.0)
    guess = {"target": box(0.5, (0, 0, 0), [0.1] * 3)}
    estimate = replace(recording, experiment=replace(recording.experiment, guess=guess)).identify().estimate
    assert estimate.status == "ok" and recording.errors(estimate)[0].max() < 4.5
    assert len(steps) <= 3


def test_more_steps_never_end_at_a_higher_cost():
    recording = scenario("target", 0, 4.0, built=1.0)
    swapped = recording.changed(ImuSample, lambda s: s._replace(angular_velocity=s.angular_velocity[::-1]))
    sound = recording.identify().estimator.stage.solution
    span = swapped.identify().estimator.stage.solution.batch.span
    start = replace(sound, pieces=(replace(sound.batch, span=span),))
    costs = [done(optimiser.optimise(start, steps, tunes=False))[0].posterior.cost for steps in range(1, 9)]
    assert costs[-1] < costs[0] and (np.diff(costs) < 0.05 * costs[0]).all()


@pytest.mark.parametrize("seed", [2, 81])
def test_the_first_seconds_give_no_bound_that_the_first_guess_has_set(seed):
    recording = scenario("target", seed, 6.0, built=1.0)
    worst = []
    recording.identify(online=True, watcher=lambda _, estimate: worst.append(recording.errors(estimate)[0].max()))
    assert max(worst) < 5


def test_the_tolerances_of_a_wheel_keep_it_balanced():
    recording = record(replace(draw("satellite", 0), duration=100.0, built=1.0))
    result = recording.identify()
    window = result.estimator.stage.solution
    assert result.estimate.status == "ok" and result.estimate.system.determined[4:].all()
    shaken = window.problem.nominal + np.where(window.problem.prior_sigma < 1, 5 * window.problem.prior_sigma, 0.0)
    assert len(window.problem.built(shaken)[1].wheels) == 4
    rough = grown_sigma(window.problem, {"whole robot": 4.0}) / window.problem.prior_sigma
    assert (rough[window.problem.place["wheel1.inertia"]] == 1).all() and rough.max() == 4


def test_what_left_the_window_fades_on_a_built_robot(monkeypatch):
    recording = scenario("gyro-only", 0, 40.0, built=1.0)
    fitted = recording.identify().estimator.stage.solution

    def prior():
        return done(sliding.slid(fitted)).prior

    faded = prior()
    monkeypatch.setattr(sliding, "_MEMORY", np.inf)
    assert 0.9 < np.linalg.norm(faded.root[:-1, :-1]) / np.linalg.norm(prior().root[:-1, :-1]) < 0.99
    monkeypatch.setattr(sliding, "_DRIFT", 0.0)
    exact = prior()
    momentum = fitted.problem.place["momentum"]
    added = np.square(faded.factor[momentum]).sum() - np.square(exact.factor[momentum]).sum()
    assert 1e-4**2 < added < 1e-2**2  # N m s
