"""Joint readings that do not show the whole motion: too sparse for it, or without positions."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from capture_loops import already_holding
from rig import record, scenario
from scipy.interpolate import make_interp_spline

from spaceid_ros.devices.joints import JointSample
from spaceid_ros.estimation.running.recording import identify
from spaceid_ros.estimation.validation.prediction import validate
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.reports.text.validation import remarks
from spaceid_ros.settings import parse_settings
from spaceid_ros.signals.spline import Spline
from spaceid_ros.sim import robots
from spaceid_ros.sim.capture.scenes import servicer_scene, settings_tree
from spaceid_ros.sim.scenarios import draw
from spaceid_ros.sim.sensors import SensorSuite

UNDECLARED = {"imu": {"topic": "imu"}, "joints": {"topic": "joint_states"}}


@cache
def point_to_point(period, joint_rate, seed):
    """A move every `period` seconds, each with a trapezoid of speed. Gyro and joint positions, with no noise given."""
    rng, moves = np.random.default_rng(seed), np.arange(-1, 40 / period)
    times = period * (moves[:, None] + [0, 0.1, 0.6, 0.7]).ravel()
    steps = np.diff(rng.uniform(-0.5, 0.5, (len(moves) + 1, 6)), axis=0)
    speeds = steps[:, None] * np.array([0, 1, 1, 0])[:, None] / (0.6 * period)
    travel = make_interp_spline(times, speeds.reshape(-1, 6), k=1).antiderivative()
    sensors = SensorSuite(imu_rate=100, joint_rate=joint_rate, odometry_rate=0, joint_position_noise=1e-4)
    experiment = replace(
        draw("target", seed),
        motion=lambda times: robots.SERVICER_HOME + travel(times),
        duration=24.0,
        sensors=sensors,
        tick=0.005,
        timestep=0.005,
        more_settings=UNDECLARED,
    )
    return record(experiment, seed).changed(JointSample, lambda sample: sample._replace(velocity=[]))


@pytest.mark.parametrize("online", [False, True])
@pytest.mark.parametrize("period", [1.2, 2.0])
def test_moves_that_are_too_quick_for_the_samples_give_no_confident_wrong_value(period, online):
    recording = point_to_point(period, 10, 0)
    result = recording.identify(online)
    assert recording.errors(result.estimate)[0].max() < 4.5
    assert any("too sparse or too noisy" in warning for warning in result.estimator.log.warnings)


@pytest.mark.parametrize(("period", "joint_rate"), [(3.0, 20), (3.0, 50), (1.2, 100)])
def test_a_jerk_is_no_capture(period, joint_rate):
    recording = point_to_point(period, joint_rate, 1)
    result = recording.identify(online=True)
    assert result.estimator.log.counts["changes"] == 0
    assert result.estimate.status == "ok"
    assert recording.errors(result.estimate)[0].max() < 4.5


def test_a_validation_on_sparse_joints_says_how_blunt_it_is():
    recording = point_to_point(1.2, 10, 0)
    result = validate(recording.robot().with_values(recording.truth), recording.settings(), recording.arrivals())
    said = " ".join(remarks(result))
    assert result.status == "ok" and "which no disturbance explains" in said and "small outside" not in said


@pytest.mark.parametrize("pace", [0.5, 3.0, 10.0])
def test_the_input_noise_bounds_the_spectrum_of_the_splines_error(pace):
    rng, times = np.random.default_rng(0), np.arange(4096) * 0.02
    true = np.sin(phase := pace * times[:, None] + rng.uniform(0, 6, 8))
    weights = np.full(true.shape, 1e4), np.zeros(true.shape)
    noisy, exact = (
        Spline(times, true + rng.normal(0, 1e-4, true.shape), 0 * true, weights, 0.02, 4e-4),
        pace * np.cos(phase),
    )
    pieces = (noisy(times)[1] - exact)[256:-256].T.reshape(-1, 256) * np.hanning(256) / np.sqrt(3 / 8)
    density = np.sqrt(np.median(np.sort(np.mean(abs(np.fft.rfft(pieces)) ** 2, axis=0))[-7:]) * 0.02 / 256)
    assert 0.3 < density / noisy.velocity_noise().mean() < 1.2


def test_joints_without_a_position_are_named():
    recording = scenario("target", 1, 14.0).changed(JointSample, lambda sample: sample._replace(position=[]))
    assert any(
        "joint1, joint2" in each and "start at zero" in each for each in recording.identify().estimator.log.warnings
    )


def test_gears_that_rattle_as_the_torque_reverses_are_no_misfit():
    """A weightless arm crosses its play at top speed, where the encoders show no reversal."""
    scene = replace(servicer_scene(3), backlash=np.radians(0.05))
    loop = already_holding(scene, momentum=(0, 0, 0))
    loop.recording = []
    loop.controller.start_survey(24.0)
    assert loop.run().reason == "finished"
    robot = parse_urdf(scene.urdf).with_values(scene.guess)
    arrivals = [(0, sample) for sample in loop.recording]
    result = identify(robot, parse_settings({**settings_tree(scene), "camera.topic": ""}), lambda: arrivals)
    target = result.estimate.bodies["target"]
    assert result.estimate.status == "ok", result.estimate.causes
    assert (abs(target.value - scene.target_values) < 4 * target.sigma)[:4].all() and target.sigma[0] < 40
    assert "random torque" not in result.estimator.stage.solution.tuning.levels
