"""Robots as built: the error bars hold, tolerances grow where they must, and what is far off is named."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from rig import record, scaled, scenario, seconds
from scipy.spatial.transform import Rotation

from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.odometry import PoseSample, TwistSample
from spaceid_ros.devices.thrusters import ThrustSample
from spaceid_ros.estimation.dynamics.priors import TargetPrior
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.estimation.running.recording import run_online
from spaceid_ros.estimation.validation.prediction import validate
from spaceid_ros.sim import robots
from spaceid_ros.sim.draws import box, changing, paused
from spaceid_ros.sim.scenarios import draw

DURATION = 20.0


def built(name="target", level=1.0):
    return scenario(name, 1, DURATION, level)


@cache
def usual():
    return built().identify()


def holds(recording, result, link="target"):
    recording.check(result.estimate, link, within=0.06)
    assert not result.estimator.log.counts["changes"]
    return " ".join(result.estimator.log.warnings)


def misfit(recording, **changes):
    estimator = Estimator(recording.robot(changes.get("urdf")), recording.settings(), online=False)
    for sample in recording.samples:
        estimator.add(sample)
    estimator.finish()
    assert estimator.estimate().status == "misfit"
    return estimator.estimate().causes


def test_the_tolerances_make_the_error_bars_hold():
    assert not holds(built(), usual())
    as_drawn = Estimator(built().robot(), built().settings(tolerance__level=0), online=False)
    run_online(as_drawn, built().arrivals())
    as_drawn.finish()
    assert as_drawn.estimate().status == "misfit" or built().errors(as_drawn.estimate())[0].max() > 5


def test_the_budget_says_what_to_measure_and_measuring_it_helps():
    shares = usual().estimator.budget()["target"]
    assert all(0.85 < sum(each.values()) < 1.01 for each in shares.values())
    assert {"the mass of base", "the noise of the gyro readings"} <= shares["mass"].keys()
    weighed = built().identify(tolerance__links__base__mass=1e-5).estimate.bodies["target"].sigma[0]
    before = usual().estimate.bodies["target"].sigma[0]
    assert weighed**2 < 1.05 * (1 - shares["mass"]["the mass of base"]) * before**2


def test_a_rough_robot_widens_the_sigma_of_the_mass_that_no_residual_shows():
    rough = built(level=4.0)
    result = rough.identify()
    assert result.estimate.status == "ok" and rough.errors(result.estimate)[0].max() < 4
    assert result.estimate.bodies["target"].sigma[0] > 1.5 * usual().estimate.bodies["target"].sigma[0]


def test_a_gyro_with_the_wrong_scale_is_named_and_loosens_nothing_else():
    recording = built().changed(ImuSample, lambda s: s._replace(angular_velocity=scaled(s.angular_velocity, 0.85)))
    result = recording.identify()
    assert "the gyro reads 0.85 of the true rate." in holds(recording, result)
    assert result.estimate.bodies["target"].sigma[0] < 1.5 * usual().estimate.bodies["target"].sigma[0]


def test_a_marker_that_sits_off_its_link_is_named():
    offset = np.array([0.0, 0.04, 0.0])
    recording = built().changed(TwistSample, lambda _: None)
    recording = recording.changed(
        PoseSample, lambda s: s._replace(position=s.position + Rotation.from_quat(s.xyzw).apply(offset))
    )
    assert "the odometry's mount lies" in holds(recording, recording.identify())


def test_a_dead_thruster_is_named():
    experiment = built("base-and-target").experiment
    working = np.arange(12) != 1
    recording = record(replace(experiment, firing=lambda time: experiment.firing(time) * working), 1)
    firings = [
        ThrustSample(s.stamp, robots.THRUSTERS, experiment.firing(seconds(s)).tolist())
        for s in built("base-and-target").samples
        if isinstance(s, ThrustSample)
    ]
    others = recording.changed(ThrustSample, lambda _: None).samples
    recording = replace(recording, samples=sorted(firings + others, key=lambda s: s.stamp))
    result = recording.identify()
    assert holds(recording, result, "base") == "Far beyond its tolerance: thruster2 gives no thrust."
    assert result.estimate.extras["gains.thruster1"][1] < 0.03


def test_stamps_that_jitter_are_allowed_for():
    rng = np.random.default_rng(0)
    experiment = replace(built().experiment, built=0.0, linear_velocity=(0, 0, 0))
    recording = record(replace(experiment, sensors=experiment.sensors.scaled(0.01)), 1)
    recording = recording.changed(ImuSample, lambda s: s._replace(stamp=s.stamp + round(rng.normal(0, 3e6))))
    result = recording.identify()
    holds(recording, result)
    assert result.estimator.stage.solution.tuning.noise["gyro"].jitter == pytest.approx(3e-3, rel=0.4)


def test_an_uneven_table_and_uneven_valves_need_no_setting():
    rng = np.random.default_rng(0)
    experiment = built("base-and-target").experiment
    pulses = 1 + 0.1 * rng.standard_normal((int(DURATION) + 1, 12))

    def table(plant, time):
        base = plant.link("base")
        plant.model.opt.gravity = 9.81 * np.array([1e-4 * np.sin(3 * base.position[1] + 0.2 * time), 2e-4, -1])
        plant.push("base", -(5 + 3 * np.sin(time / 3)) * base.linear_velocity, -6.0 * base.angular_velocity)
        plant.fire(experiment.firing(time) * pulses[int(time + 1e-9)])

    changes = {
        "identify": ["target"],
        "guess": {"target": experiment.guess["target"]},
        "angular_velocity": (0, 0, 0.03),
    }
    recording = record(replace(experiment, planar=True, event=table, **changes), 1)
    result = recording.identify()
    assert result.estimate.status == "ok" and result.estimate.bodies["target"].determined[0]
    assert recording.errors(result.estimate)[0].max() < 4.5
    assert any("thrusters' " in name for name in result.estimator.stage.solution.tuning.levels)


def test_an_upper_arm_that_is_too_long_is_a_misfit_that_names_the_joint():
    longer = built().experiment.urdf.replace('xyz="1.2 0 0"', 'xyz="1.32 0 0"')
    assert "the origin of joint3" in misfit(built(), urdf=longer)[0]


def test_gross_faults_stay_a_misfit():
    experiment = replace(built().experiment, duration=8.0)
    anchored = {**experiment.truth, "base": np.array([1e9, 0, 0, 0, 1e9, 0, 0, 1e9, 0, 1e9])}
    bolted = replace(experiment, truth=anchored, linear_velocity=(0, 0, 0), angular_velocity=(0, 0, 0))
    assert "does not recoil" in misfit(record(bolted))[0]

    def drive(plant, time):
        plant.push("base", (150 * np.sin(time), 80 * np.cos(0.7 * time), 0), (0, 0, 60 * np.sin(0.5 * time)))

    assert "without thrust" in " ".join(misfit(record(replace(experiment, event=drive))))
    short = record(experiment, 1)
    degrees = short.changed(ImuSample, lambda s: s._replace(angular_velocity=np.degrees(s.angular_velocity)))
    assert "degrees" in misfit(degrees)[0]
    assert "millimetres" in misfit(short.changed(PoseSample, lambda s: s._replace(position=scaled(s.position, 1e3))))[0]
    flip = np.array([1, -1, -1])
    frd = short.changed(PoseSample, lambda s: s._replace(position=s.position * flip, xyzw=s.xyzw * np.r_[flip, 1]))
    frd = frd.changed(TwistSample, lambda s: s._replace(linear=s.linear * flip, angular=s.angular * flip))
    assert "FRD" in misfit(frd)[0]


def test_a_built_robots_urdf_validates_and_a_target_that_is_too_light_does_not():
    recording = built()
    true = recording.truth["target"]
    right, light = (
        validate(recording.robot().with_values({"target": values}), recording.settings(), recording.arrivals())
        for values in (true, true * np.r_[0.9, 1, 1, 1, [0.9] * 6])
    )
    assert right.status == "ok"
    assert light.status == "misfit" and "target weighs" in light.causes[0]


@pytest.mark.parametrize("is_capture", [True, False], ids=["capture", "release"])
def test_a_change_of_5_percent_is_noticed_within_3_seconds_of_the_arm_moving(is_capture):
    small = box(0.05 * 685, (0.2, 0.03, 0), (0.4, 0.3, 0.3))
    before, after = (np.zeros(10), small) if is_capture else (small, np.zeros(10))
    experiment = draw("target", 3)
    motion = paused(experiment.motion, np.random.default_rng(3), 10.0, 15.0)
    changes = {"truth": {"target": before}, "event": changing("target", {14.6: after}), "motion": motion}
    recording = record(replace(experiment, duration=24.0, built=1.0, **changes), 3)
    estimator, times = Estimator(recording.robot(), recording.settings()), []
    for sample in recording.samples:
        estimator.add(sample)
        times += [seconds(sample)] * (estimator.log.counts["changes"] - len(times))
    assert len(times) == 1 and 14.6 < times[0] <= 18.0
    body = estimator.estimate().bodies["target"]
    assert abs(body.value[0] - after[0]) < min(4 * body.sigma[0], 4.0)


def test_what_was_seen_of_a_target_holds_from_its_capture():
    recording = scenario("gyro-only", 1, 4.0)
    true = recording.truth["target"]
    seen = TargetPrior(true[1:4], 1e-6 * np.eye(3), true[4:] / true[[4, 7, 9]].sum(), 1e-6 * np.eye(6))
    bodies = []
    for prior in (None, seen):
        estimator = Estimator(recording.robot(), recording.settings())
        estimator.announce("capture", prior)
        estimate = run_online(estimator, recording.arrivals())
        assert recording.errors(estimate)[0].max() < 4.5
        bodies.append(estimate.bodies["target"])
    assert (bodies[1].sigma[:4] < 0.5 * bodies[0].sigma[:4]).all()
