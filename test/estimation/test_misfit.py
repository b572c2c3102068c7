"""Data that do not fit the model give no confident number; real disturbances do not count as such."""

from dataclasses import replace

import numpy as np
import pytest
from rig import record, scaled, scenario

from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.devices.thrusters import ThrustSample
from spaceid_ros.sim.scenarios import draw
from spaceid_ros.sim.sensors import SensorSuite

both_ways = pytest.mark.parametrize("online", [False, True], ids=["whole", "online"])


def causes(recording, online, **settings):
    estimate = recording.identify(online, **settings).estimate
    assert estimate.status == "misfit"
    for body in (*estimate.bodies.values(), estimate.system):
        assert np.isinf(body.sigma).all()
        assert not body.determined.any()
    return " ".join(estimate.causes)


@both_ways
@pytest.mark.parametrize("name", ["target", "gyro-only"])
def test_an_upper_arm_that_is_too_long(name, online):
    recording = scenario(name, 0, 20.0)
    assert "of the driven motion" in causes(
        recording, online, urdf=recording.experiment.urdf.replace('xyz="1.2 0 0"', 'xyz="1.32 0 0"')
    )


@both_ways
@pytest.mark.parametrize(("factor", "words"), [(0.85, "reads 0.8"), (180 / np.pi, "degrees")])
@pytest.mark.slow
def test_a_gyro_with_the_wrong_scale(factor, words, online):
    recording = scenario("target", 0, 8.0 if factor < 1 else 30.0 if online else 5.0).changed(
        ImuSample, lambda s: s._replace(angular_velocity=scaled(s.angular_velocity, factor))
    )
    assert words in causes(recording, online)


def test_joints_in_degrees():
    def in_degrees(s):
        return s._replace(position=np.degrees(s.position).tolist(), velocity=np.degrees(s.velocity).tolist())

    assert causes(scenario("target", 0, 8.0).changed(JointSample, in_degrees), online=False)


@both_ways
def test_a_base_that_is_bolted_down(online):
    experiment = scenario("target", 0, 8.0).experiment
    anchored = {**experiment.truth, "base": np.array([1e9, 0, 0, 0, 1e9, 0, 0, 1e9, 0, 1e9])}
    recording = record(replace(experiment, truth=anchored, linear_velocity=(0, 0, 0), angular_velocity=(0, 0, 0)))
    assert "does not recoil" in causes(recording, online)


@both_ways
@pytest.mark.slow
def test_a_robot_that_drives(online):
    def drive(plant, time):
        plant.push("base", (150 * np.sin(time), 80 * np.cos(0.7 * time), 0), (0, 0, 60 * np.sin(0.5 * time)))

    experiment = scenario("target", 0, 8.0).experiment
    parked = replace(experiment, event=drive, duration=12.0, motion=lambda times: experiment.motion(0 * times))
    assert "without thrust" in causes(record(parked), online)


@both_ways
@pytest.mark.slow
def test_one_weak_thruster(online):
    recording = scenario("base-and-target", 1, 25.0)
    assert "momentum" in causes(
        recording.changed(ThrustSample, lambda s: s._replace(thrust=[s.thrust[0] / 0.9, *s.thrust[1:]])), online
    )


def test_the_air_that_slows_a_quick_spinner_is_no_misfit():
    def drag(plant, _):
        spin = plant.link("base").angular_velocity
        plant.push("base", (0, 0, 0), -3.0 * np.linalg.norm(spin) * spin)

    sensors = SensorSuite(imu_rate=200, joint_rate=200, odometry_rate=0)
    spinner = replace(draw("gyro-only", 0), angular_velocity=(3, 1, 1), duration=3.0, event=drag, sensors=sensors)
    assert record(replace(spinner, tick=0.005, timestep=0.001)).identify().estimate.status == "ok"


@both_ways
def test_a_small_steady_disturbance_is_allowed_for(online):
    experiment = scenario("target", 0, 20.0).experiment
    recording = record(
        replace(experiment, duration=40.0, event=lambda plant, _: plant.push("base", (5e-3, 0, 2e-3), (0, 8e-3, 5e-3)))
    )
    result = recording.identify(online)
    recording.check(result.estimate)
    assert "random torque" in result.estimator.stage.solution.tuning.levels


def test_a_large_disturbance_is_allowed_for_where_the_settings_expect_it():
    rng = np.random.default_rng(0)
    experiment = scenario("target", 0, 20.0).experiment
    recording = record(
        replace(experiment, event=lambda plant, _: plant.push("base", rng.normal(0, 2, 3), rng.normal(0, 2, 3)))
    )
    assert causes(recording, online=False)
    recording.check(recording.identify(disturbance__linear=5e-3, disturbance__angular=5e-3).estimate, within=0.1)


@pytest.mark.parametrize(("method", "name", "duration"), [("recursive", "target", 14.0), ("light", "camera", 60.0)])
def test_the_light_methods_notice_a_gyro_with_the_wrong_scale(method, name, duration):
    recording = scenario(name, 0, duration)
    wrong = recording.changed(ImuSample, lambda s: s._replace(angular_velocity=scaled(s.angular_velocity, 0.85)))
    assert "gyro" in causes(wrong, online=True, method=method)
