"""What widens the sigmas beyond those of white noise and the stated tolerances. Each test fails without its part."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
from rig import record, scaled, scenario
from scipy.signal import lfilter

from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.thrusters import ThrustSample
from spaceid_ros.estimation.noise.tolerances import grow
from spaceid_ros.estimation.noise.tune import reweighed, tune
from spaceid_ros.estimation.running import stage
from spaceid_ros.estimation.running.recording import identify
from spaceid_ros.estimation.solver.tuning import grown_sigma
from spaceid_ros.estimation.work import done
from spaceid_ros.files.urdf_file import with_inertials
from spaceid_ros.model import inertial
from spaceid_ros.settings import parse_settings
from spaceid_ros.sim.campaign import varied


def linearised_mass_sigma(result):
    window = result.estimator.stage.solution
    return np.linalg.norm(window.posterior.factor[window.problem.body("target").start])


def test_a_robot_that_is_rough_all_over_loosens_what_the_data_hardly_see():
    result = scenario("target", 92, 40.0, built=3.0).identify()
    window = result.estimator.stage.solution
    factors = grown_sigma(window.problem, window.tuning.growth) / window.problem.prior_sigma
    tolerances = [window.problem.place[each.name] for each in window.problem.constants if each.group]
    assert min(factors[place].min() for place in tolerances[-30:]) > 2.5


def test_a_gyro_whose_errors_last_counts_for_less():
    recording = scenario(duration=30.0)
    errors = iter(lfilter([1.0], [1.0, -0.8], np.random.default_rng(0).normal(0, 1e-4, (2000, 3)), axis=0))
    coloured = recording.changed(
        ImuSample, lambda s: s._replace(angular_velocity=(s.angular_velocity + next(errors)).tolist())
    )
    gyro = coloured.identify().estimator.stage.solution.fit.weighted["gyro"]
    assert np.median(gyro.weights * gyro.sigma) < 0.7  # the long-run variance is 4.3 times that of one reading


def test_sensors_without_noise_are_not_believed_down_to_a_simulators_own_error():
    recording = record(replace(varied("target", 0, noise=0.0), duration=10.0))
    undeclared = parse_settings({"identify": ["target"], "imu.topic": "imu", "joints.topic": "joint_states"})
    result = identify(recording.robot(), undeclared, recording.arrivals)
    assert result.estimator.stage.solution.fit.weighted["gyro"].sigma.min() > 1e-5
    assert result.estimate.status == "ok" and not result.estimator.log.warnings


def test_data_that_ask_for_an_impossible_body_widen_its_sigmas():
    recording = scenario(duration=10.0)
    wrist = inertial.to_values(recording.robot().links["link6"].linear)
    excess = 1.2 * recording.truth["target"][[4, 7, 9]].max()
    wrist[[4, 7, 9]] += excess  # more than the target, which is fixed to it, can make up for
    estimate = recording.identify(urdf=with_inertials(recording.experiment.urdf, {"link6": wrist})).estimate
    assert estimate.status == "ok" and np.sqrt(estimate.bodies["target"].covariance[0, 0]) > 20  # kg


def test_a_fit_that_stops_short_says_so_in_its_sigmas(monkeypatch):
    monkeypatch.setattr(stage, "_OFFLINE_STEPS", 1)
    result = scenario(duration=20.0).identify()
    assert not result.estimator.stage.solution.converged
    assert result.estimate.bodies["target"].sigma[0] > 1.5 * linearised_mass_sigma(result)


def test_a_vague_inertia_inflates_the_sigmas_in_the_first_seconds_alone():
    early, late = (scenario("target", 0, seconds, built=1.0).identify() for seconds in (6.0, 22.0))
    assert early.estimate.bodies["target"].sigma[0] > 1.1 * linearised_mass_sigma(early)
    assert late.estimate.bodies["target"].sigma[0] < 1.02 * linearised_mass_sigma(late)


def test_noisy_joints_bias_the_fit_and_the_sigmas_allow_for_it():
    experiment = varied("gyro-only", 0)
    sensors = replace(experiment.sensors, joint_position_noise=1e-3, joint_velocity_noise=3e-2)
    result = record(replace(experiment, sensors=sensors, duration=30.0)).identify()
    assert result.estimate.bodies["target"].sigma[0] > 1.1 * linearised_mass_sigma(result)


def test_joints_that_alone_are_rough_loosen_their_own_group_most():
    recording = scenario(duration=30.0, built=1.0)
    root, rng = ElementTree.fromstring(recording.experiment.urdf), np.random.default_rng(0)
    for origin in root.findall("joint[@type='revolute']/origin"):
        angles = np.array(origin.get("rpy", "0 0 0").split(), float) + rng.normal(0, 0.008, 3)
        origin.set("rpy", " ".join(map(str, angles)))
    growth = recording.identify(
        urdf=ElementTree.tostring(root, encoding="unicode")
    ).estimator.stage.solution.tuning.growth
    assert growth["group joints"] > 2 * growth.get("whole robot", 1.0)


def test_a_group_that_has_grown_for_one_member_gives_way_to_it():
    recording = scenario("base-and-target", 0, 15.0, built=1.0).changed(
        ThrustSample, lambda s: s._replace(thrust=scaled(s.thrust, np.r_[np.ones(5), 1.6, np.ones(6)]))
    )
    posterior = recording.identify().estimator.stage.solution.posterior
    misled = {"group thrusters": 8.0, "whole robot": 4.0}
    _, growth = done(grow(posterior.with_sigma(grown_sigma(posterior.problem, misled)), misled))
    assert any("thruster6" in name for name in growth) and growth.get("group thrusters", 1.0) < 2


def test_a_torque_is_not_hidden_as_noise_of_the_gyro():
    def wobble(plant, time):
        plant.push("base", (0, 0, 0), 0.3 * np.sin(np.array([0.3, 0.5, 0.7]) * time))

    recording = record(replace(varied("gyro-only", 0), duration=20.0, event=wobble))
    fit = recording.identify(disturbance__angular=0.01).estimator.stage.solution.fit
    hiding = done(reweighed(done(fit.retuned(replace(fit.tuning, levels={})))))
    assert hiding.tuning.noise["gyro"].scale.max() > 2
    tuning = done(tune(hiding)).tuning
    assert "random torque" in tuning.levels and tuning.noise["gyro"].scale.max() < 1.5
