"""When the window is fitted, what it keeps, and how it recovers. Each test fails without its part."""

from dataclasses import replace

import numpy as np
import pytest
from rig import record, scaled, scenario, seconds

from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.odometry import PoseSample
from spaceid_ros.estimation import estimator as estimator_module
from spaceid_ros.estimation.monitor.changes import ChangeWatch
from spaceid_ros.estimation.monitor.consistency import Verdict
from spaceid_ros.estimation.results.memory import remembered
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.estimation.running.optimiser import Optimiser
from spaceid_ros.estimation.running.recording import run_online
from spaceid_ros.estimation.running.sliding import SHORTEST, slide
from spaceid_ros.estimation.running.window import Window
from spaceid_ros.sim import robots
from spaceid_ros.sim.draws import changing, random_target, sines
from spaceid_ros.sim.scenarios import draw


def online(recording, watcher=None):
    estimator = Estimator(recording.robot(), recording.settings())
    run_online(estimator, recording.arrivals(), watcher)
    return estimator


@pytest.fixture(scope="module")
def settled():
    window = online(scenario(duration=30.0)).stage.window
    assert window.anchored
    return window


def test_new_data_are_linearised_where_the_marginalised_ones_were(settled):
    assert settled.copy().refit().linearisation.prior.constants is settled.prior.constants
    assert (settled.constants != settled.prior.constants).any()


def test_a_prior_is_loosened_where_the_estimate_has_left_its_linearisation_point(settled):
    moved = settled.constants.copy()
    moved[settled.problem.bodies] *= 1.3
    optimiser = Optimiser(settled.problem, settled.prior, settled.knowledge, anchored=0.003)
    fit = optimiser.run(settled.batch, moved, settled.tuning, most_steps=1, tunings=0, may_be_far=False).fit
    before, after = (each.root[:-1, settled.problem.bodies] for each in (settled.prior, fit.linearisation.prior))
    assert np.linalg.norm(after) < 0.5 * np.linalg.norm(before)


def test_a_tumble_before_the_first_motion_is_not_marginalised_about_the_first_guess():
    motion = sines(np.random.default_rng(0), robots.SERVICER_HOME, start=1000.0)
    window = online(record(replace(draw("gyro-only", 0), motion=motion, duration=26.0))).stage.window
    assert len(window.batch) < 50 and not window.anchored and not window.prior.root.any()


def test_the_joints_of_the_first_seconds_are_smoothed_again_in_one_piece():
    recording = scenario("gyro-only", 0, 4.0)
    estimator = online(recording)
    span = estimator.stage.window.batch.span
    again = estimator.feed.realigned(span)
    assert np.median(abs(span.part(1, 3).velocities - again.part(1, 3).velocities)) < 1e-6


def test_a_window_that_has_lost_its_way_starts_again_from_the_first_guess():
    recording = scenario(duration=10.0)
    estimator = Estimator(recording.robot(), recording.settings())
    arrivals = recording.arrivals()
    run_online(estimator, arrivals[: len(arrivals) // 2])
    window = estimator.stage.window
    window.pieces = (
        replace(
            window.batch, knots=window.batch.knots + np.random.default_rng(0).normal(0, 30, window.batch.knots.shape)
        ),
    )
    window.tuning = replace(window.tuning, levels={"random torque": 1.0, "random force": 1.0})
    recording.check(run_online(estimator, arrivals[len(arrivals) // 2 :]), within=0.1)


def test_a_camera_is_first_fitted_to_a_short_start(monkeypatch):
    fitted, refit = [], Window.refit
    monkeypatch.setattr(Window, "refit", lambda w, *a, **k: fitted.append(len(w.batch)) or refit(w, *a, **k))
    scenario("camera", 0, 25.0).identify()
    assert fitted[0] < 25 and fitted[-1] >= 50


def test_after_a_fit_has_diverged_the_next_is_doubted_for_a_while(monkeypatch):
    recording, refit, statuses = scenario("gyro-only", 0, 16.0), Window.refit, {}

    def diverging_once(window, *arguments, **options):
        if len(window.batch) > 4:
            monkeypatch.undo()
            raise np.linalg.LinAlgError
        return refit(window, *arguments, **options)

    monkeypatch.setattr(Window, "refit", diverging_once)
    online(recording, lambda time, estimate: statuses.update({time: estimate.status}))
    assert statuses[9.0] == "misfit" and statuses[16.0] == "ok"


def test_a_block_that_did_not_fit_is_not_forgotten_for_the_good_ones_after_it(monkeypatch):
    monkeypatch.setattr(estimator_module, "_BACKLOG", 20)
    monkeypatch.setattr("spaceid_ros.estimation.running.sliding.MISFIT_LENGTH", 1)
    monkeypatch.setattr("spaceid_ros.estimation.running.sliding.MOST_NODES", 300)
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
    monkeypatch.setattr("spaceid_ros.estimation.running.stage.judge", lambda _: Verdict(["The model is wrong."]))
    while not estimator.stage.verdict.causes:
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
    assert not estimator.stage.window.tuning.levels
    assert estimator.stage.window.batch.ignored.all(axis=1).sum() == 1


@pytest.mark.parametrize(("evidence", "length"), [(5.0, SHORTEST), (50.0, 61)])
def test_only_a_clear_disturbance_keeps_a_settled_window_long(evidence, length):
    window = scenario().identify().estimator.stage.window
    window.tuning = replace(window.tuning, levels={"random torque": 1e-6}, evidence={"random torque": evidence})
    slide(window, window.batch.span.positions[-1], is_misfit=False)
    assert len(window.batch) == length


def test_no_alarm_is_raised_in_the_first_few_intervals_however_long_they_are(monkeypatch):
    admitted, admit = [], ChangeWatch.admit

    def noted(watch, window, span, predictable):
        admitted.append((window.motion, predictable))
        return admit(watch, window, span, predictable)

    monkeypatch.setattr(ChangeWatch, "admit", noted)
    monkeypatch.setattr("spaceid_ros.estimation.running.sliding.is_settled", lambda *_: False)
    scenario("satellite", 0, 50.0).identify(online=True)
    first = min(motion for motion, predictable in admitted if predictable)
    assert 25 < first < 35  # s, in intervals of five


@pytest.mark.parametrize("is_explained", [False, True])
def test_a_second_try_that_explains_a_misfit_by_a_calibration_replaces_the_first(is_explained, monkeypatch):
    stage = scenario(duration=6.0).identify().estimator.stage
    monkeypatch.setattr(
        "spaceid_ros.estimation.running.stage.judge", lambda _: Verdict(["A joint."], is_explained=is_explained)
    )
    stage._doubts = 1
    assert stage._second_opinion(Verdict()) is None
    assert (stage._second_opinion(Verdict(["The momentum."], is_explained=False)) is not None) == is_explained


@pytest.mark.parametrize(("retunings", "recovers"), [(0, True), (2, False)])
def test_a_misfit_that_only_an_early_tuning_keeps_up_is_tuned_afresh_but_not_for_ever(retunings, recovers):
    stage = scenario(duration=6.0).identify().estimator.stage
    stage.window.tuning = replace(stage.window.tuning, levels={"random torque": 0.01})
    stage._doubts = 3  # at which no fit from the first guess is due
    stage._retunings = retunings
    found = stage._second_opinion(Verdict(["The momentum."], is_explained=False))
    assert (found is not None and not found[1].causes) == recovers
    assert (not stage.window.tuning.levels) == recovers


def test_a_settled_fit_of_a_whole_recording_is_resumed_as_an_anchor():
    stage = scenario().identify().estimator.stage
    assert not stage.window.anchored and remembered(stage.snapshot(None))["anchored"]


def test_a_fit_without_tuning_does_not_put_the_next_tuning_off(monkeypatch):
    tuned, refit = [], Window.refit

    def noted(window, *arguments, **options):
        tuned.extend([window.intervals] * bool(options.get("tunings")))
        return refit(window, *arguments, **options)

    def moved_once(stage, window):
        return float(window.intervals == 18)

    monkeypatch.setattr(Window, "refit", noted)
    monkeypatch.setattr("spaceid_ros.estimation.running.stage.WindowStage._moved", moved_once)
    scenario(duration=15.0).identify(online=True)
    assert tuned[-3:] == [14, 20, 28]
