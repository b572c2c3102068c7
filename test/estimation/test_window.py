"""What the window keeps, and how it recovers. Each test fails without its part."""

from dataclasses import replace

import numpy as np
import pytest
from rig import record, scaled, scenario, seconds

from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.odometry import PoseSample
from spaceid_ros.estimation.monitor.consistency import Verdict
from spaceid_ros.estimation.results.error_bars import estimate_of
from spaceid_ros.estimation.results.memory import remembered
from spaceid_ros.estimation.running import estimator as estimator_module
from spaceid_ros.estimation.running import jobs, sliding
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.estimation.running.jobs import merit, refine
from spaceid_ros.estimation.running.recording import run_online
from spaceid_ros.estimation.running.sliding import SHORTEST, slid
from spaceid_ros.estimation.work import done
from spaceid_ros.sim import robots
from spaceid_ros.sim.draws import changing, random_target, sines
from spaceid_ros.sim.scenarios import draw


def online(recording, watcher=None):
    estimator = Estimator(recording.robot(), recording.settings())
    run_online(estimator, recording.arrivals(), watcher)
    return estimator


@pytest.fixture(scope="module")
def settled():
    solution = online(scenario(duration=37.0)).stage.solution
    assert solution.anchored
    return solution


def test_new_data_are_linearised_where_the_marginalised_ones_were(settled):
    assert done(refine(settled, 6)).fit.linearisation.prior.constants is settled.prior.constants
    assert (settled.constants != settled.prior.constants).any()


def test_a_prior_is_loosened_where_the_estimate_has_left_its_linearisation_point(settled):
    moved = settled.constants.copy()
    moved[settled.problem.bodies] *= 1.3
    fit = done(refine(settled.concluded(settled.posterior.belief, moved), 1, tunes=False)).fit
    before, after = (each.root[:-1, settled.problem.bodies] for each in (settled.prior, fit.linearisation.prior))
    assert np.linalg.norm(after) < 0.5 * np.linalg.norm(before)


def test_marginalising_old_intervals_leaves_the_estimate_as_it_was():
    whole = scenario(duration=40.0).identify().estimator.stage.solution
    short = done(refine(done(slid(whole)), 6))
    assert short.intervals == SHORTEST < whole.intervals
    before, after = (estimate_of(each).bodies["target"] for each in (whole, short))
    assert (abs(after.value - before.value) < 0.1 * before.sigma).all()
    assert after.sigma == pytest.approx(before.sigma, rel=0.02)


def test_a_tumble_before_the_first_motion_is_not_marginalised_about_the_first_guess():
    motion = sines(np.random.default_rng(0), robots.SERVICER_HOME, start=1000.0)
    window = online(record(replace(draw("gyro-only", 0), motion=motion, duration=42.0))).stage.solution
    assert window.intervals < 80 and not window.anchored and not window.prior.root.any()


def test_the_joints_of_the_first_seconds_are_smoothed_again_in_one_piece():
    recording = scenario("gyro-only", 0, 4.0)
    estimator = online(recording)
    span = estimator.stage.solution.batch.span
    again = estimator.feed.realigned(span)
    assert np.median(abs(span.part(1, 3).velocities - again.part(1, 3).velocities)) < 1e-6


def test_a_window_that_has_lost_its_way_starts_again_from_the_first_guess():
    recording = scenario(duration=15.0)
    estimator = Estimator(recording.robot(), recording.settings())
    arrivals = recording.arrivals()
    run_online(estimator, arrivals[: len(arrivals) // 3])
    sound = estimator.stage.solution
    knots = sound.batch.knots + np.random.default_rng(0).normal(0, 30, sound.batch.knots.shape)
    tuning = replace(sound.tuning, levels={"random torque": 1.0, "random force": 1.0})
    estimator.stage.resume(replace(sound, pieces=(replace(sound.batch, knots=knots),), tuning=tuning))
    recording.check(run_online(estimator, arrivals[len(arrivals) // 3 :]), within=0.1)


def test_a_camera_is_first_fitted_to_a_short_start(monkeypatch):
    fitted, judge = [], jobs.judge
    monkeypatch.setattr(jobs, "judge", lambda fit: fitted.append(len(fit.linearisation.span)) or judge(fit))
    scenario("camera", 0, 25.0).identify()
    assert fitted[0] < 25 and fitted[-1] >= 50


def test_after_a_fit_has_diverged_the_next_is_doubted_for_a_while(monkeypatch):
    recording, judge, statuses = scenario("gyro-only", 0, 16.0), jobs.judge, {}

    def diverging_once(fit):
        if len(fit.linearisation.span) > 4:
            monkeypatch.undo()
            raise np.linalg.LinAlgError
        return judge(fit)

    monkeypatch.setattr(jobs, "judge", diverging_once)
    online(recording, lambda time, estimate: statuses.update({time: estimate.status}))
    assert statuses[9.0] == "misfit" and statuses[16.0] == "ok"


def test_a_block_that_did_not_fit_is_not_forgotten_for_the_good_ones_after_it(monkeypatch):
    monkeypatch.setattr(estimator_module, "_BACKLOG", 20)
    monkeypatch.setattr(sliding, "SHORTEST", 1)
    recording = scenario(duration=24.0).changed(
        ImuSample, lambda s: s._replace(angular_velocity=scaled(s.angular_velocity, 3.0)) if seconds(s) < 9 else s
    )
    result = recording.identify()
    assert result.estimator.estimate().status == "ok" and result.estimate.status == "misfit"


def test_a_sensor_that_gives_a_third_outliers_is_named():
    rng = np.random.default_rng(0)
    recording = scenario(duration=20.0).changed(
        PoseSample,
        lambda s: (
            s._replace(position=(s.position + rng.normal(0, 0.5, 3)).tolist()) if round(10 * seconds(s)) % 3 == 0 else s
        ),
    )
    assert any("of the position readings are outliers" in cause for cause in recording.identify().estimate.causes)


def test_a_capture_that_leads_to_a_misfit_is_taken_back(monkeypatch):
    other = changing("target", {9.0: random_target(np.random.default_rng(1))})
    recording = record(replace(draw("target", 0), duration=14.0, event=other))
    estimator = Estimator(recording.robot(), recording.settings())
    samples = iter(recording.samples)
    while not estimator.log.counts["changes"]:
        estimator.add(next(samples))
    monkeypatch.setattr(jobs, "judge", lambda _: Verdict(["The model is wrong."]))
    while not estimator.stage.solution.verdict.causes:
        estimator.add(next(samples))
    assert not estimator.log.counts["changes"]


def test_a_glitch_of_the_only_sensor_is_no_impulse():
    recording = scenario("gyro-only", 0, 14.0).changed(
        ImuSample,
        lambda s: (
            s._replace(angular_velocity=np.add(s.angular_velocity, 0.02).tolist()) if 10.05 < seconds(s) < 10.45 else s
        ),
    )
    estimator = online(recording)
    assert estimator.estimate().status == "ok"
    assert not estimator.log.counts["changes"] + estimator.log.counts["impulses"]
    assert not estimator.stage.solution.tuning.levels
    assert estimator.stage.solution.batch.ignored.all(axis=1).sum() == 1


def test_only_a_clear_disturbance_keeps_a_settled_window_long():
    def wobble(plant, time):
        plant.push("base", (0, 0, 0), 0.1 * np.sin(np.array([1.3, 0.5, 0.7]) * time))

    calm = scenario().identify().estimator.stage.solution
    pushed = record(replace(draw("target", 0), duration=30.0, event=wobble))
    disturbed = pushed.identify(disturbance__angular=0.01, modes__search=0).estimator.stage.solution
    assert disturbed.is_settled and not disturbed.verdict.causes
    assert [done(slid(each)).intervals for each in (calm, disturbed)] == [SHORTEST, 61]


def test_a_window_that_has_not_settled_is_bounded_too(monkeypatch):
    monkeypatch.setattr(sliding, "LONGEST", 52)
    recording = scenario(duration=30.0)
    whole = recording.identify().estimator.stage.solution
    short = done(slid(replace(whole, verdict=replace(whole.verdict, is_disturbed=True))))
    assert short.intervals == 52
    recording.check(estimate_of(done(refine(short, 6))))


def test_fits_of_the_same_data_rank_by_their_verdict_and_then_by_their_evidence():
    solution = scenario(duration=6.0).identify().estimator.stage.solution
    noisy = done(solution.fit.retuned(replace(solution.tuning, levels={"random torque": 0.01})))
    ranked = [
        solution,
        replace(solution, fit=noisy),
        replace(solution, verdict=Verdict(findings=["A joint is far off."])),
        replace(solution, verdict=Verdict(["No robot has that joint."])),
        replace(solution, verdict=Verdict(["The momentum changes."], is_explained=False)),
    ]
    assert sorted(ranked[2:] + ranked[:2], key=merit, reverse=True) == ranked


def test_a_settled_fit_of_a_whole_recording_is_resumed_as_an_anchor():
    stage = scenario().identify().estimator.stage
    assert not stage.solution.anchored and remembered(stage.snapshot(None))["anchored"]
