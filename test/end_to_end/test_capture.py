"""The closed loop without ROS, judged by MuJoCo's true state."""

import json
from argparse import Namespace
from dataclasses import replace

import numpy as np
import pytest
from capture_loops import assert_stopped_gently, fixed_model, run_until, still_target_at, tell_the_truth, without_shapes
from numpy.testing import assert_allclose

from spaceid_ros.cli import capture as cli
from spaceid_ros.control.plan import Plan
from spaceid_ros.control.tasks.task import CANCELLED, Outcome
from spaceid_ros.devices.camera import CameraSample
from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.errors import InputError
from spaceid_ros.model.spatial import exp
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.sim.capture import trials as capture_trials
from spaceid_ros.sim.capture.loop import ClosedLoop
from spaceid_ros.sim.capture.scenes import li_scene, servicer_scene
from spaceid_ros.sim.capture.world import World
from spaceid_ros.sim.plant import LinkState


@pytest.fixture
def holding():
    loop = fixed_model(servicer_scene(3))
    loop.controller.start_capture()
    assert loop.run().success
    return loop


@pytest.mark.parametrize("seed", range(4))
def test_the_urdf_alone_is_enough_to_capture(seed):
    result = capture_trials.approach(fixed_model(li_scene(seed)))
    assert result.reached and not result.broke_limit


def test_capture_with_a_spinning_base_and_a_gyro_upside_down():
    scene = li_scene(1)
    gyro = """<link name="gyro"/><joint name="gyro_mount" type="fixed"><parent link="base"/><child link="gyro"/>
        <origin rpy="3.14159 0 1"/></joint></robot>"""
    sensors, urdf = replace(scene.sensors, imu_link="gyro"), scene.urdf.replace("</robot>", gyro)
    result = capture_trials.approach(
        fixed_model(replace(scene, urdf=urdf, sensors=sensors, angular_momentum=(2, -3, 2)))
    )
    assert result.reached and not result.broke_limit


def test_nothing_moves_before_a_goal():
    loop = fixed_model(li_scene(0))
    run_until(loop, 3)
    assert loop.controller.step(loop.world.stamp) is None
    assert not loop.world.plant.joint_velocities.any()


@pytest.mark.slow
def test_self_tuning_removes_most_of_a_wrong_models_path_error(capsys):
    assert cli.campaign(Namespace(runs=1, seed=0, json=True, report=None), lambda f, seeds: list(map(f, seeds))) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["direct"]["reached"] == summary["settled"] == 1
    assert summary["compared"]["wrong"]["mass_error"] > 0.3
    assert summary["compared"]["wrong"]["path_error"] > 1.5 * summary["compared"]["true"]["path_error"]
    assert summary["removed"]["path_error"] > 0.8
    cli._print_summary(summary)
    assert "1 of 1" in capsys.readouterr().out


def test_demo_grasps_identifies_and_detumbles(capsys, tmp_path):
    assert cli.demo(0, True, tmp_path / "bag", tmp_path / "story.png") == 0
    result = json.loads(capsys.readouterr().out)
    assert result["captured"] and not result["broke_limit"]
    camera_error = np.linalg.norm(World(servicer_scene(0, tolerance=1.0), 0)._sensors.calibration.camera_mount.offset)
    assert result["position_error"] < 0.005 + camera_error and result["orientation_error"] < np.radians(2)
    assert not result["contacts"] and result["least_clearance"] > 0.05
    mass = result["target_mass"]
    assert abs(mass["value"] - 500) < 3 * mass["sigma"] < 40
    assert result["seconds_to_rest"] < 120 and max(result["base_rate"], result["target_rate"]) < np.radians(0.05)
    assert (tmp_path / "story.png").read_bytes().startswith(b"\x89PNG") and (tmp_path / "bag").exists()


def test_the_grasp_conserves_momentum_and_needs_the_hand_to_be_there():
    scene = servicer_scene(0)
    assert not World(scene, 0).grasp()
    there = still_target_at(scene, scene.home, beyond=0.01).target_start
    start = LinkState(
        there.position, there.rotation @ exp(np.array([0.05, 0, 0])), np.full(3, 0.02), np.array([0.1, 0, 0.2])
    )
    world = World(replace(scene, target_start=start, angular_momentum=(3, 2, 1)), 0)

    def about_origin(body):
        centre, linear, angular = body.momentum()
        return np.r_[linear, angular + np.cross(centre, linear)]

    before, centre = about_origin(world.plant) + about_origin(world.target), world.target.momentum()[0]
    assert world.grasp()
    load = world.plant.link("target")
    assert_allclose(load.position + load.rotation @ world.plant.body_values("target")[1:4], centre, atol=1e-9)
    for _ in range(50):
        world.advance(np.full(6, 0.01), np.zeros(12))
    assert_allclose(about_origin(world.plant), before, atol=1e-3)


@pytest.mark.parametrize("beyond", [0.03, 1.0])
def test_a_target_beyond_the_stretched_arm_is_unreachable(beyond):
    loop = fixed_model(still_target_at(without_shapes(servicer_scene(0)), np.zeros(6), beyond))
    loop.controller.start_capture()
    outcome = loop.run()
    assert outcome.reason == "unreachable" and "mm" in outcome.message
    assert_stopped_gently(loop)


def test_a_joint_limit_in_the_way_is_kept():
    scene = without_shapes(servicer_scene(0))
    scene = replace(scene, urdf=scene.urdf.replace('lower="-2.7" upper="2.7"', 'lower="2.0" upper="2.7"'))
    loop = fixed_model(still_target_at(scene, (0, -0.4, 1.0, 0, -0.6, 0)))
    loop.controller.start_capture()
    assert loop.run().reason == "unreachable" and loop.limit_use[0] > 0.95
    assert_stopped_gently(loop)


def test_the_hand_passes_a_singularity_with_bounded_rates():
    scene = replace(without_shapes(servicer_scene(0)), home=(0, -0.8, 1.6, 0.05, -0.4, 0))
    loop, bends = fixed_model(still_target_at(scene, (0.02, -0.8, 1.5, 0, 0.5, 0))), []
    loop.controller.start_capture()
    assert loop.run(lambda _: bends.append(loop.world.plant.joint_positions[4])).success
    assert abs(np.array(bends)).min() < 0.1  # the wrist was all but straight
    assert_stopped_gently(loop)


def without(kind):
    return lambda sample: None if isinstance(sample, kind) else sample


def spoilt(kind, **fields):
    return lambda sample: sample._replace(**fields) if isinstance(sample, kind) else sample


@pytest.mark.parametrize(
    ("fault", "reason", "words"),
    [
        (without(ImuSample), "bad_input", "no recent gyro"),
        (without(JointSample), "bad_input", "no recent position of joint1"),
        (without(CameraSample), "target_lost", "camera"),
        (spoilt(ImuSample, angular_velocity=[np.nan] * 3), "bad_input", "not finite"),
        (spoilt(JointSample, position=[np.inf] * 6), "bad_input", "not finite"),
        (spoilt(CameraSample, xyzw=[0] * 4), "target_lost", "camera"),
    ],
)
def test_bad_input_ends_in_a_gentle_stop(fault, reason, words):
    loop = fixed_model(li_scene(0))
    loop.controller.start_capture()
    run_until(loop, 7)
    assert abs(loop.world.plant.joint_velocities).max() > 0.05
    read = loop.world.read
    loop.world.read = lambda: list(filter(None, map(fault, read())))
    outcome = loop.run()
    assert outcome.reason == reason and words in outcome.message
    assert loop.time < 7 + (5 if reason == "target_lost" else 1)
    assert_stopped_gently(loop)


def test_a_cancelled_goal_stops_gently_and_the_next_one_works():
    loop = fixed_model(li_scene(0))
    loop.controller.start_capture()
    run_until(loop, 7)
    with pytest.raises(InputError, match="Another goal"):
        loop.controller.start_capture()
    loop.controller.stop(Outcome(CANCELLED, ""))
    assert loop.run().reason == CANCELLED and loop.time < 8
    assert_stopped_gently(loop)
    assert capture_trials.approach(loop).reached


def test_a_clock_that_steps_back_ends_the_goal_but_not_the_next():
    loop = fixed_model(li_scene(0))
    loop.controller.start_capture()
    run_until(loop, 7)
    loop.world.stamp -= 40 * SECOND
    assert "stepped back" in loop.run().message
    assert capture_trials.approach(loop).reached and not loop.broke_limit


def test_a_target_that_jumps_is_acquired_anew():
    loop = fixed_model(li_scene(1))
    loop.controller.start_capture()
    run_until(loop, 6)
    loop.world.target.data.qpos[2] -= 0.1
    assert loop.run().success and loop.world.errors()[0] < 0.005 and not loop.broke_limit


def test_a_gripper_that_fails_or_never_answers():
    for silent in (False, True):
        loop = fixed_model(li_scene(1), gripper_timeout=1.0)
        loop.world.grasp = lambda: False
        if silent:
            loop.controller.gripper_answered = lambda *_: None
        loop.controller.start_capture()
        outcome = loop.run()
        assert outcome.reason == "gripper_failed" and ("did not answer" in outcome.message) == silent
        assert_stopped_gently(loop)


def test_the_arm_holds_the_attitude_while_thrusters_dump_the_momentum(holding):
    loop, plant, wrenches, phases = holding, holding.world.plant, [], set()
    tell_the_truth(loop)
    plant.set_momentum(plant.momentum()[1], np.array([2.0, -25, 20]))
    run_until(loop, loop.time + 0.1)
    attitude, history = plant.link("base").rotation, [np.concatenate(plant.momentum()[1:])]

    def watch(_):
        history.append(np.concatenate(plant.momentum()[1:]))
        wrenches.append([*np.linalg.norm((history[-1] - history[-2]).reshape(2, 3) / 0.02, axis=1), loop.thrust.max()])
        phases.add(loop.controller.phase)

    loop.controller.start_stabilising()
    assert loop.run(watch).success and "detumbling_locked" not in phases
    assert_stopped_gently(loop)
    assert max(loop.world.rates()) < np.radians(0.05)
    assert_allclose(plant.link("base").rotation, attitude, atol=0.005)
    assert 9 < np.max(wrenches) < 10.05
    assert np.linalg.norm(history[-1][:3]) < 0.6 * np.linalg.norm(history[0][:3])


def test_an_unidentified_load_is_brought_to_rest_with_the_arm_locked(holding):
    phases = set()
    holding.controller.start_stabilising()
    assert holding.run(lambda loop: phases.add(loop.controller.phase)).success and "detumbling_locked" in phases
    assert_stopped_gently(holding)
    assert max(holding.world.rates()) < np.radians(0.05)


def test_an_estimated_gyro_bias_is_taken_up():
    scene = servicer_scene(0)
    loop = ClosedLoop(World(replace(scene, sensors=replace(scene.sensors, gyro_bias=3e-3)), 0))
    loop.controller.start_stabilising(survey=8.0)
    assert loop.run().success
    assert_stopped_gently(loop)
    assert loop.world.rates()[0] < np.radians(0.05)


PLAN = Plan(
    ("joint3", "joint1"),
    np.array([0.0, 3, 6, 9]),
    np.array([[1.5, 0.3], [1.9, -0.2], [1.4, 0.1], [1.6, 0.0]]),
    ("thruster9",),
    np.array([1.0, 3.0]),
    np.array([[5.0], [0.0]]),
)


def test_a_plan_is_carried_out_from_its_own_start():
    loop, path = fixed_model(servicer_scene(0)), []
    loop.controller.start_plan(PLAN)
    outcome = loop.run(lambda _: loop.controller.phase == "executing" and path.append(loop.world.plant.joint_positions))
    assert outcome.reason == "finished"
    assert_allclose(np.array(path)[1:, [2, 0]], PLAN.positions(0.02 * np.arange(len(path) - 1)), atol=0.005)
    assert_allclose(np.ptp(path, axis=0)[[1, 3, 4, 5]], 0, atol=1e-6)
    assert np.linalg.norm(loop.world.plant.momentum()[1]) == pytest.approx(10, rel=0.02)
    assert_stopped_gently(loop)


def test_a_blocked_joint_ends_a_plan():
    loop = fixed_model(servicer_scene(0))
    advance = loop.world.advance
    loop.world.advance = lambda velocity, thrust: advance(velocity * [1, 1, 0, 1, 1, 1], thrust)
    loop.controller.start_plan(PLAN)
    outcome = loop.run()
    assert outcome.reason == "off_plan" and "joint3" in outcome.message


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"points": PLAN.points + np.array([1.2, 0])}, "position limit of 'joint3'"),
        ({"knots": np.array([0, 10, 20.0]), "points": np.array([[0, -2.7], [0, 2.7], [0, 2.7]])}, "velocity limit"),
        ({"knots": np.array([0, 0.2, 0.4, 3]), "points": PLAN.points / 5}, "acceleration limit"),
        ({"firings": 3 * PLAN.firings}, "max_thrust"),
        ({"joints": ("joint3", "elbow")}, "Unknown joint"),
        ({"thrusters": ("hand",)}, "Unknown thruster"),
    ],
)
def test_a_plan_that_breaks_a_limit_is_refused(change, message):
    controller = fixed_model(servicer_scene(0)).controller
    with pytest.raises(InputError, match=message):
        controller.start_plan(replace(PLAN, **change))
    assert not controller.is_busy
