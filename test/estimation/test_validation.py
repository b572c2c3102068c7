"""Predicting MuJoCo's recordings from right and wrong URDFs."""

from dataclasses import replace

import numpy as np
import pytest

from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.devices.odometry import PoseSample
from spaceid_ros.errors import InputError
from spaceid_ros.estimation.validation import prediction
from spaceid_ros.estimation.validation.prediction import validate
from spaceid_ros.model.spatial import rms
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.reports.text.validation import remarks
from spaceid_ros.settings import parse_settings
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.sim import robots
from spaceid_ros.sim.campaign import varied
from spaceid_ros.sim.experiment import START_STAMP, Simulation

EXPERIMENT = replace(varied("base-and-target", 0), duration=20.0)
TRUE = parse_urdf(EXPERIMENT.urdf).with_values(EXPERIMENT.truth)
HEAVIER = {"target": EXPERIMENT.truth["target"] * np.r_[1.2, 1, 1, 1, [1.2] * 6]}


def recorded(experiment):
    return [(sample.stamp - START_STAMP, sample) for sample in Simulation(experiment, 0)]


def ratios(result):
    return [each.figures()["ratio"] for each in result.channels.values()]


@pytest.fixture(scope="module")
def arrivals():
    return recorded(EXPERIMENT)


def test_the_true_urdf_predicts_to_the_noise(arrivals):
    result = validate(TRUE, EXPERIMENT.settings(), arrivals)
    assert result.status == "ok" and result.fired and ratios(result) == pytest.approx([1] * 5, abs=0.15)
    assert result.channels["position"].figures()["noise"] == pytest.approx(EXPERIMENT.sensors.position_noise)


def test_a_wrong_urdf_is_a_misfit_whose_predicted_rate_is_what_that_robot_would_do():
    experiment = replace(varied("gyro-only", 0, noise=0.01), duration=15.0, angular_velocity=None)
    experiment = replace(experiment, truth=EXPERIMENT.truth, more_settings={"imu.bias": 0.0, "imu.delay": 0.0})
    result = validate(TRUE.with_values(HEAVIER), experiment.settings(), recorded(experiment))
    rates = [s.angular_velocity for _, s in recorded(replace(experiment, truth=HEAVIER)) if isinstance(s, ImuSample)]
    gyro = result.channels["gyro"]
    assert result.status == "misfit" and result.causes
    assert rms(gyro.predicted - np.array(rates)[np.round(50 * gyro.times).astype(int)]) < 0.02 * rms(gyro.errors)


def test_noise_that_is_not_stated_is_measured(arrivals):
    topics = {f"{name}.topic": name for name in ("imu", "joints", "odometry", "thrusters")}
    result = validate(TRUE, parse_settings(topics), arrivals)
    assert result.status == "ok"
    assert result.channels["gyro"].figures()["noise"] == pytest.approx(EXPERIMENT.sensors.gyro_noise, rel=0.15)


def test_outliers_are_counted_and_left_out(arrivals):
    spoilt = [
        (
            time,
            s._replace(position=[9.0, 9.0, 9.0]) if isinstance(s, PoseSample) and time % (4 * SECOND) == SECOND else s,
        )
        for time, s in arrivals
    ]
    result = validate(TRUE, EXPERIMENT.settings(), spoilt)
    assert result.status == "ok" and max(ratios(result)) < 1.15 and result.log.counts["outliers"] >= 5


def test_a_long_recording_is_predicted_in_parts_and_a_bad_one_among_them_counts(arrivals, monkeypatch):
    monkeypatch.setattr(prediction, "HORIZON", 8)
    result = validate(TRUE, EXPERIMENT.settings(), arrivals)
    assert result.status == "ok" and result.channels["gyro"].readings == 1001
    assert result.channels["gyro"].times == pytest.approx(np.arange(1001) / 50)

    def shoved(plant, time):
        plant.push("base", [0, 0, 0], [0, 0, 10 * (2 < time < 5)])

    assert validate(TRUE, EXPERIMENT.settings(), recorded(replace(EXPERIMENT, event=shoved))).status == "misfit"


def test_a_prediction_that_misses_is_a_misfit_however_much_disturbance_is_tolerated(arrivals):
    tolerant = replace(EXPERIMENT, more_settings={"disturbance.linear": 10.0, "disturbance.angular": 10.0})
    result = validate(EXPERIMENT.guessed_robot(), tolerant.settings(), arrivals)
    assert result.status == "misfit" and result.causes


def test_a_pass_beyond_the_noise_blames_a_disturbance_only_if_one_explains_it(arrivals):
    def nudged(plant, time):
        plant.push("base", [0.5, 0, 0], [0, 0, 0])

    tolerant = replace(EXPERIMENT, more_settings={"disturbance.linear": 0.01, "disturbance.angular": 0.01})
    disturbed = validate(TRUE, tolerant.settings(), recorded(replace(EXPERIMENT, event=nudged)))
    assert disturbed.status == "ok" and "small outside disturbances" in remarks(disturbed)[0]
    assert remarks(validate(TRUE, EXPERIMENT.settings(), arrivals)) == []


def test_a_robot_at_rest_tests_nothing():
    still = {"motion": lambda times: np.tile(robots.SERVICER_HOME, (len(times), 1)), "angular_velocity": None}
    experiment = replace(EXPERIMENT, duration=8.0, firing=None, **still)
    assert validate(TRUE.with_values(HEAVIER), experiment.settings(), recorded(experiment)).status == "no_excitation"


def test_a_recording_without_joints_is_bad_input(arrivals):
    with pytest.raises(InputError, match="no state of the joints joint1"):
        validate(TRUE, EXPERIMENT.settings(), [each for each in arrivals if not isinstance(each[1], JointSample)])
