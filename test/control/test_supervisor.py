"""Each fault ends its goal soon, by name, and leaves the robot safe. MuJoCo's solid bodies are the judge."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from capture_loops import already_holding, assert_stopped_gently, fixed_model, run_until, tell_the_truth

from spaceid_ros.control.plan import Plan
from spaceid_ros.control.state.grasp import GraspCheck
from spaceid_ros.control.state.perception import HandView
from spaceid_ros.control.supervisor.momentum import MomentumCheck
from spaceid_ros.devices.camera import CameraSample
from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.sim.capture.scenes import servicer_scene
from spaceid_ros.sim.capture.world import TICK

QUICK = servicer_scene(1, tumble=5.0, meeting_time=6.0)
HELD = servicer_scene(3)


def closing_in(**controller):
    """The hand is within the volume that the target sweeps."""
    loop = fixed_model(QUICK, approach_speed=0.25, **controller)
    loop.controller.start_capture()
    while loop.world.errors()[0] > 0.25:
        loop.tick()
        assert loop.controller.is_busy
    return loop


def ending(loop, within=3.0):
    """The outcome of a goal that must begin to end within so many seconds."""
    deadline = loop.time + within
    while loop.controller.phase not in ("stopping", "retreating", "idle"):
        loop.tick()
        assert loop.time < deadline
    assert not loop.thrust.any()
    return loop.run()


def coast(loop, seconds):
    for _ in range(round(seconds / TICK)):
        loop.world.advance(np.zeros(6), np.zeros(12))


@pytest.mark.parametrize(
    ("fault", "sensor", "reason"),
    [
        ("frozen", CameraSample, "camera_frozen"),
        ("frozen", JointSample, "joints_frozen"),
        ("frozen", ImuSample, "gyro_frozen"),
        ("silent", JointSample, "bad_input"),
    ],
)
def test_the_hand_draws_back_when_a_sensor_fails(fault, sensor, reason):
    loop = closing_in()
    getattr(loop.world.faults, fault).add(sensor)
    outcome = ending(loop)
    assert outcome.reason == reason and "clear of the target" in outcome.message
    assert_stopped_gently(loop)
    coast(loop, 12)
    assert not loop.world.contacts and loop.world.gap("target") > 0.1


def test_a_hand_that_only_brakes_is_hit_and_one_that_draws_back_is_not():
    for seconds in (0.0, 7.0):
        loop = closing_in(retreat_time=seconds)
        while loop.world.errors()[0] > 0.02:
            loop.tick()
        loop.controller.cancel()
        assert loop.run().reason == "cancelled"
        coast(loop, 12)
        assert bool(loop.world.contacts) == (not seconds)


def test_a_blocked_joint_is_named_and_not_pushed_further():
    loop = closing_in()
    loop.world.faults.blocked_joints.add(2)
    step, commands = loop.controller.step, []
    loop.controller.step = lambda now: commands.append(step(now)) or commands[-1]
    outcome = ending(loop)
    assert outcome.reason == "joint_fault" and "joint3" in outcome.message
    assert abs(commands[-1].position - loop.world.plant.joint_positions).max() < 0.01  # or a position servo would push


def jolt(loop, newtons):
    loop.world.plant.push("link3", (0, newtons, 0), (0, 0, 0))
    run_until(loop, loop.time + 0.15)
    loop.world.plant.push("link3", (0, 0, 0), (0, 0, 0))


def test_a_blow_is_taken_for_a_contact():
    loop = closing_in()
    jolt(loop, 40)
    assert ending(loop, within=1.0).reason == "contact"


def altered(loop, kind, change):
    read = loop.world.read
    loop.world.read = lambda: [change(sample) if isinstance(sample, kind) else sample for sample in read()]


def test_a_coarse_gyro_is_only_frozen_once_the_thrust_should_have_shown():
    for is_frozen in (False, True):
        loop = already_holding(HELD, momentum=(2, -25, 20))
        altered(loop, ImuSample, lambda s: s._replace(angular_velocity=np.round(s.angular_velocity, 3).tolist()))
        loop.controller.start_stabilising()
        run_until(loop, 1)
        if is_frozen:
            loop.world.faults.frozen.add(ImuSample)
            assert ending(loop).reason == "gyro_frozen"
        else:
            run_until(loop, 6)
            assert loop.controller.phase == "detumbling_locked"


@pytest.mark.parametrize(("sensor", "reason"), [(ImuSample, "gyro_frozen"), (JointSample, "joints_frozen")])
def test_a_sensor_that_once_hiccuped_is_still_found_frozen_on_a_robot_at_rest(sensor, reason):
    loop = fixed_model(HELD)
    loop.controller.start_plan(Plan(("joint1",), np.array([0.0, 10.0]), np.full((2, 1), HELD.home[0])))
    run_until(loop, 1)
    loop.world.faults.frozen.add(sensor)
    run_until(loop, 1.1)
    loop.world.faults.frozen.clear()
    run_until(loop, 3)
    assert loop.controller.phase == "executing"
    loop.world.faults.frozen.add(sensor)
    assert ending(loop, within=1.0).reason == reason


def test_a_gyro_that_odometry_contradicts_ends_the_goal():
    loop = already_holding(HELD, momentum=(0, 0, 0))
    run_until(loop, 3)
    loop.controller.start_survey(10)
    altered(loop, ImuSample, lambda s: s._replace(angular_velocity=np.multiply(s.angular_velocity, -1).tolist()))
    assert ending(loop, within=8).reason == "sensors_disagree"


@pytest.mark.parametrize("is_known", [False, True])
def test_crossed_thrusters_do_not_spin_the_robot_up(is_known):
    loop = already_holding(HELD)
    if is_known:
        tell_the_truth(loop, 3)
    before = loop.world.rates()[0]
    loop.world.faults.swapped_thrusters += [(0, 1), (2, 3)]
    loop.controller.start_stabilising()
    assert ending(loop, within=10).reason == "thruster_fault"
    assert loop.world.rates()[0] < before + np.radians(1)


def test_a_target_that_only_rolls_slowly_out_of_the_grasp_is_not_called_at_rest():
    scene = replace(HELD, camera_sees_load=True)
    loop = already_holding(scene, momentum=(1.5, 0, 0.3))
    loop.controller.start_stabilising()
    run_until(loop, 1.5)
    loop.world.slip()
    assert loop.world.rates()[1] > np.radians(0.05)
    assert loop.run().reason == "target_slipped" and loop.time < 20
    assert not loop.world.contacts and loop.world.gap("target") > 0.15


def test_flipped_poses_are_no_slip():
    loop = already_holding(replace(HELD, camera_sees_load=True))
    loop.controller.start_stabilising()
    run_until(loop, 3)
    loop.world.faults.flipped_frames = 6
    assert loop.run().reason == "at_rest"


def test_a_goal_keeps_its_propellant_budget():
    loop = already_holding(HELD, max_impulse=5.0)
    loop.controller.start_stabilising()
    assert loop.run().reason == "propellant_limit"
    assert loop.world.impulse == pytest.approx(5.0, abs=0.6)


def test_a_goal_keeps_its_limit_on_the_bases_rate():
    loop = fixed_model(QUICK, max_base_rate=0.02, retreat_time=0.0)
    loop.controller.start_capture()
    rates = []
    assert loop.run(lambda _: rates.append(loop.world.rates()[0])).reason == "base_rate_limit"
    assert 0.02 < max(rates) < 0.035  # the servos and the gyro lag; the whole approach would reach 0.06


def test_a_coarse_encoder_that_was_only_ever_seen_moving_is_not_frozen_when_it_stops():
    loop = fixed_model(HELD)
    altered(loop, JointSample, lambda s: s._replace(position=np.round(s.position, 3).tolist()))
    loop.world.plant.place(HELD.home, 0.1)
    advance = loop.world.advance
    loop.world.advance = lambda velocity, thrust: advance(velocity + 0.1 * (loop.time < 1), thrust)
    run_until(loop, 2)
    loop.controller.start_survey(2.0)
    assert loop.run().reason == "finished"


def test_the_attitude_is_reckoned_while_the_hand_draws_back_without_a_gyro():
    loop = closing_in()
    navigation = loop.controller.perception.navigation

    def offset():
        return loop.world.plant.link("base").rotation @ navigation.attitude.at(loop.world.stamp)[0].T

    before, drifts = offset(), []
    loop.world.faults.frozen.add(ImuSample)
    loop.run(lambda _: drifts.append(np.linalg.norm(offset() - before)))
    assert max(drifts) < 0.02


def test_coarse_encoders_are_frozen_once_the_commands_should_have_moved_them():
    loop = fixed_model(HELD)
    altered(loop, JointSample, lambda s: s._replace(position=np.round(s.position, 2).tolist()))
    run_until(loop, 2)
    loop.controller.start_survey(10.0)
    run_until(loop, 4)
    loop.world.faults.frozen.add(JointSample)
    assert ending(loop).reason == "joints_frozen"


def test_a_target_that_shifts_once_in_the_hand_has_slipped():
    loop = already_holding(replace(HELD, camera_sees_load=True), momentum=(0, 0, 0), max_base_rate=0.1)
    loop.controller.start_stabilising(10.0)
    run_until(loop, 3)
    altered(loop, CameraSample, lambda s: s._replace(position=np.add(s.position, [0, 0.03, 0]).tolist()))
    rates = []
    assert loop.run(lambda _: rates.append(loop.world.rates()[0])).reason == "target_slipped"
    assert max(rates) < 0.25 and not loop.broke_limit  # a whole retreat with the load still on would reach 0.34 rad/s


def test_one_wild_pose_that_points_the_way_of_a_slip_proves_none():
    for count in range(20, 23):
        check = GraspCheck()
        for index in range(count):
            braked = 0.04 * max(index - count + 4, 0) ** 2 / 9  # m by which the hand has fallen behind its drift
            pose = np.eye(4)
            pose[0, 3] = 0.04 * (index == count - 1)
            hand = np.array([0.01 * index - 0.3 * braked, 0, 0])
            check.add(HandView((index + 1) * SECOND // 5, pose, (1e-3, 0.0175), hand, np.eye(3)), np.zeros(3))
        assert check.slip is None


def test_with_a_load_that_may_swing_it_takes_a_harder_blow():
    loop = already_holding(HELD, momentum=(0, 0, 0), max_base_rate=1.0)
    loop.controller.start_plan(Plan(("joint1",), np.array([0.0, 10.0]), np.full((2, 1), HELD.home[0])))
    run_until(loop, 3)
    jolt(loop, 100)
    run_until(loop, 5)
    assert loop.controller.phase == "executing"
    jolt(loop, 1500)
    assert loop.run().reason == "contact"


def test_the_jolt_of_closing_fingers_is_no_contact():
    loop = closing_in(max_base_rate=1.0)

    def close_roughly():
        jolt(loop, 450)
        run_until(loop, loop.time + 0.4)
        assert loop.controller.phase == "gripping"
        return True

    loop.world.grasp = close_roughly
    assert loop.run().reason == "captured"


def test_a_base_that_starts_beyond_its_rate_limit_may_be_slowed_down():
    loop = already_holding(HELD, max_base_rate=0.001)
    loop.controller.start_stabilising()
    run_until(loop, 2)
    assert loop.world.rates()[0] > 0.001 and loop.controller.phase == "detumbling_locked"


@pytest.mark.parametrize(("swing", "against", "is_fault"), [(0.02, 0.0, False), (0.0, 0.005, True)])
def test_a_swinging_load_is_no_thrust_in_the_wrong_direction(swing, against, is_fault):
    check, found, axis = MomentumCheck(), [], np.array([0.0, 0.0, 1.0])
    posture = SimpleNamespace(inverse_inertia=np.eye(3) / 1000, coupling=np.zeros((3, 1)))
    for time in np.arange(0, 10, TICK):
        rate = axis * (swing * np.sin(2 * np.pi * 0.7 * time) - against * time)
        motion = {"momentum": 1000 * rate, "base_rate": rate, "joint_rates": np.zeros(1), "commanded": np.zeros(1)}
        state = SimpleNamespace(period=TICK, attitude=np.eye(3), posture=posture, **motion)
        if check.add(state, np.zeros(3), 0.1 * axis):
            found.append(check.wrong_way())
    assert any(found) == is_fault
