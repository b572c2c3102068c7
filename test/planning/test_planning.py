"""The planner, judged by MuJoCo, by the estimator, and by the controller that carries its plans out."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spaceid_ros.cli.main import main
from spaceid_ros.control.plan import Plan
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.errors import InputError
from spaceid_ros.estimation.results.identifiability import blind_spots
from spaceid_ros.estimation.running.recording import identify
from spaceid_ros.files.plan_file import read_plan, write_plan
from spaceid_ros.files.settings_file import settings_text
from spaceid_ros.files.urdf_file import with_inertials
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.planning.planner import Planner
from spaceid_ros.settings import parse_settings
from spaceid_ros.sim import robots
from spaceid_ros.sim.campaign import varied
from spaceid_ros.sim.capture.loop import ClosedLoop
from spaceid_ros.sim.capture.scenes import servicer_scene
from spaceid_ros.sim.capture.world import World
from spaceid_ros.sim.experiment import START_STAMP, Simulation
from spaceid_ros.sim.scenarios import following

HOME = np.array(robots.SERVICER_HOME)
SAFE = {"plan.lower": (HOME - 0.4).tolist(), "plan.upper": (HOME + 0.6).tolist(), "plan.start": HOME.tolist()}
FIRING = {"thrusters.topic": "thruster_commands", "thrusters.names": list(robots.THRUSTERS), "plan.impulse": 60}


def planning(scenario, duration, **more):
    experiment = varied(scenario, 0, more_settings=more)
    return experiment, Planner(
        parse_urdf(experiment.urdf).with_values(experiment.truth), experiment.settings(), duration
    )


def fly(experiment, plan):
    """The estimate, the true joint states and base rate at each joint sample, and the plant at the end."""
    experiment = following(experiment, plan)
    simulation, arrivals, states = Simulation(experiment, 0), [], []
    plant = simulation.plant
    for sample in simulation:
        arrivals.append((sample.stamp - START_STAMP, sample))
        if isinstance(sample, JointSample):
            rate = np.linalg.norm(plant.link("base").angular_velocity)
            states.append((plant.joint_positions, plant.joint_velocities, rate))
    estimate = identify(experiment.guessed_robot(), experiment.settings(), lambda: arrivals).estimate
    return estimate, *(np.array(each) for each in zip(*states, strict=True)), plant


@pytest.fixture(scope="module")
def with_thrust():
    experiment, planner = planning("base-and-target", 14, **SAFE, **FIRING, **{"plan.max_base_rate": 0.06})
    design = planner.optimised(effort=0.3)
    return planner, design, fly(experiment, design.plan)


def test_a_plan_keeps_every_limit_and_ends_at_rest(with_thrust):
    _, design, (_, positions, velocities, rates, plant) = with_thrust
    plan = design.plan
    assert (positions >= HOME - 0.4).all() and (positions <= HOME + 0.6).all()
    assert abs(velocities).max() <= 0.5 and abs(np.diff(velocities, axis=0)).max() / 0.02 <= 0.5
    assert 0.05 < rates.max() <= 0.06
    impulse = np.diff(plan.firing_times, append=plan.duration) @ plan.firings.sum(axis=1)
    assert 10 < impulse <= 60 and plan.firings.max() <= 10
    assert_allclose(positions[[0, -1]], [HOME, HOME], atol=1e-4)
    assert abs(velocities[[0, -1]]).max() < 1e-3 and rates[[0, -1]].max() < 1e-3
    assert np.linalg.norm(plant.momentum()[1]) < 0.02 * impulse


def test_the_sigmas_to_expect_are_those_that_the_estimator_then_reports(with_thrust):
    _, design, (estimate, *_) = with_thrust
    for name, body in estimate.bodies.items():
        assert_allclose(design.expected.bodies[name].sigma, body.sigma, rtol=0.25)


def test_a_plan_beats_random_motions_at_the_same_limits(with_thrust):
    planner, design, _ = with_thrust
    others = [planner.design(planner.random()).flight for _ in range(5)]
    assert all(flight.base_rate.max() > 0.055 for flight in others)
    usual = np.median([planner.relative_sigmas(flight).max() for flight in others])
    assert usual > 1.5 * planner.relative_sigmas(design.flight).max()


def test_the_controller_carries_a_plan_out(with_thrust):
    loop = ClosedLoop(World(servicer_scene(0), 0), self_tuning=False)
    loop.world.target_present = False
    loop.controller.start_plan(with_thrust[1].plan)
    assert loop.run().reason == "finished" and not loop.broke_limit


def test_xus_schedule_fires_with_the_joints_locked_and_then_moves_one_at_a_time():
    _, planner = planning("xu", 210, **FIRING)
    plan, times = planner.xu().plan, np.arange(0.05, 210, 0.1)
    moving, firing = abs(plan.velocities(times)) > 1e-9, np.array([plan.thrust(time) > 0 for time in times])
    assert moving.sum(axis=1).max() == 1 and moving.any(axis=0).all() and firing.any(axis=0).all()
    assert times[firing.any(axis=1)].max() < times[moving.any(axis=1)].min()
    assert_allclose(np.ptp(plan.positions(times), axis=0), np.radians(60), rtol=0.01)
    assert planner.unseen_count == 3 * 6  # mass on a revolute joint's axis can belong to either neighbour


@pytest.mark.parametrize(
    ("more", "count", "words"),
    [
        ({}, 19, ["scale", "base and link1"]),
        ({"prior.base.mass_sigma": 0.1, "prior.link6.mass_sigma": 0.1}, 19 - 2, ["base and link1"]),
    ],
)
def test_what_no_motion_determines_without_thrust(more, count, words):
    experiment, planner = planning("xu", 12, **more)
    assert planner.unseen_count == count
    reasons = blind_spots(planner.problem.robot, experiment.settings(), planner.unseen, fired=False)
    assert len(reasons) == len(words) and all(word in reason for word, reason in zip(words, reasons, strict=True))


def test_a_planar_arm_cannot_show_three_terms_of_the_inertia():
    experiment, planner = planning("nabavi", 12)
    assert planner.unseen == {"link4": ["ixx", "ixy", "iyy"]}
    assert "same direction" in blind_spots(planner.problem.robot, experiment.settings(), planner.unseen, False)[0]


@pytest.mark.parametrize(
    "more",
    [
        {"plan.lower": HOME.tolist(), "plan.upper": HOME.tolist(), **FIRING},  # thrusters alone
        {**FIRING, "plan.impulse": 1e7, "controller.max_thrust": 1e5, "plan.max_base_rate": 10},
        {**FIRING, "thrusters.gain_sigma": 0.05, "imu.acceleration_noise": 1e-3},
        {**FIRING, "table.enabled": True},
    ],
)
def test_unusual_rigs_get_a_plan_that_ends_without_momentum(more):
    _, planner = planning("target", 6, **more)
    design = planner.design(planner.random())
    assert design.plan.thrusters and np.isfinite(design.expected.system.covariance).all()
    assert abs(design.flight.momentum[-1]).max() < 0.01 * abs(design.flight.momentum).max()


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"plan.lower": [0, 0]}, "one each for joint1"),
        ({"plan.lower": 1, "plan.upper": 0}, "'joint1' no range"),
        ({"plan.start": 2.5}, "'plan.start' of 'joint2'"),
        ({"plan.lower": 0, "plan.upper": 0}, "No joint may move"),
        ({"plan.impulse": 5}, "needs 'thrusters.topic'"),
        ({**FIRING, "thrusters.names": ["thruster1", "thruster5"]}, "could not end at rest"),
        ({"identify": []}, "Set 'identify'"),
        ({"imu.noise": None, "odometry.topic": ""}, "Set 'imu.noise'"),
    ],
)
def test_settings_that_allow_no_plan_are_named(more, message):
    with pytest.raises(InputError, match=message):
        planning("target", 10, **more)


def test_plan_and_demo_from_the_command_line(tmp_path, capsys):
    experiment = varied("target", 0, more_settings=SAFE)
    (tmp_path / "robot.urdf").write_text(with_inertials(experiment.urdf, experiment.truth))
    (tmp_path / "config.yaml").write_text(settings_text(experiment.settings_tree()))
    out = tmp_path / "plan.yaml"
    words = ["plan", f"--urdf={tmp_path}/robot.urdf", f"--config={tmp_path}/config.yaml", f"--out={out}"]
    assert main([*words, "--duration=0.5"]) == 2 and not out.exists()
    assert main([*words, "--duration=12", "--preset=xu"]) == 0
    assert "collision shapes are kept clear" in capsys.readouterr().out
    assert main([*words, "--duration=12", "--effort=0.2", "--json"]) == 0
    expected = json.loads(capsys.readouterr().out)
    assert max(expected["limits_used"].values()) <= 1 and read_plan(out).duration == 12
    assert main(["demo", f"--plan={out}", "--ideal", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["bodies"]["target"]
    assert found["sigma"]["mass"] == pytest.approx(expected["bodies"]["target"]["sigma"]["mass"], rel=0.3)
    assert abs(found["value"]["mass"] - experiment.truth["target"][0]) < 4 * found["sigma"]["mass"]


@pytest.mark.parametrize(
    ("change", "message"), [({"joints": ("elbow",)}, "elbow"), ({"knots": np.r_[0, 0.1]}, "limit")]
)
def test_demo_refuses_a_plan_for_another_robot(change, message, tmp_path, capsys):
    write_plan(tmp_path / "plan.yaml", replace(Plan(("joint1",), np.r_[0.0, 9], np.c_[[0.0, 1]]), **change))
    assert main(["demo", f"--plan={tmp_path}/plan.yaml"]) == 2 and message in capsys.readouterr().err


def test_readings_without_a_stated_noise_are_left_out_with_a_note():
    settings = parse_settings({"identify": ["base"], "imu": {"topic": "imu", "noise": 1e-4}, "camera.topic": "seen"})
    assert "'camera.frame'" in Planner(parse_urdf(robots.li()), settings, 5).notes[0]
