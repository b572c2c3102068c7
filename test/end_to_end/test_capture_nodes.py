"""Simulator, estimator and controller as processes over DDS, on simulated time."""

import signal
from pathlib import Path

import numpy as np
import pytest

from spaceid_ros.control.plan import Plan
from spaceid_ros.files.plan_file import write_plan
from spaceid_ros.files.settings_file import read_settings
from spaceid_ros.settings import parse_settings
from spaceid_ros.sim.capture.scenes import servicer_scene, settings_tree

CONFIG = Path(__file__).parents[2] / "config/capture.yaml"
SUCCEEDED, CANCELED, ABORTED = 4, 5, 6  # action_msgs/GoalStatus
ROBOT_MASS = 685


class Rig:
    def __init__(self, ros):
        from std_msgs.msg import Float64MultiArray

        from spaceid_ros import msg

        self.ros = ros
        self.truth = ros.listen(msg.SimulatorTruth, "spaceid_simulator/truth")
        self.estimates = ros.listen(msg.InertialEstimates, "inertial_estimates", latched=True)
        self.commands = ros.listen(Float64MultiArray, "joint_velocity_commands")

    def start(self, executable, **parameters):
        own = {"speed": 5.0} if executable == "simulator" else {"use_sim_time": True}
        return self.ros.start(executable, {"settings_file": str(CONFIG), **own, **parameters})

    def ready(self, listeners):
        """Wait until this many nodes hear the simulator, and it hears the controller."""
        node = self.ros.node
        self.ros.until(lambda: node.count_subscribers("target_pose") == listeners and self.truth, "the nodes")
        self.let_pass(3)

    def let_pass(self, seconds):
        end = len(self.truth) + 10 * seconds
        self.ros.until(lambda: len(self.truth) >= end, "simulated time")

    def goal(self, name, **fields):
        from action_goal import Goal

        from spaceid_ros import action

        return Goal(self.ros, getattr(action, name.title().replace("_", "")), name, **fields)

    def assert_grasped(self, goal):
        assert (goal.result().reason, goal.status) == ("captured", SUCCEEDED)
        self.let_pass(1)
        assert self.truth[-1].holds_target
        assert self.truth[-1].position_error < 0.005 and self.truth[-1].orientation_error < np.radians(2)

    def assert_at_rest(self, goal):
        assert goal.result().reason == "at_rest"
        self.let_pass(1)
        assert max(self.truth[-1].base_rate, self.truth[-1].target_rate) < np.radians(0.05)

    def assert_slowed_down(self):
        self.ros.until(lambda: not any(self.commands[-1].data), "a command to stand still")
        speeds = np.array([abs(np.array(command.data)).max() for command in self.commands])
        assert speeds.max() > 0.05 and speeds[speeds > 0][-1] < 0.021


@pytest.fixture
def rig(ros):
    return Rig(ros)


def test_the_shipped_settings_are_those_of_the_demo():
    assert read_settings(CONFIG) == parse_settings(settings_tree(servicer_scene(0)))


def test_three_nodes_capture_identify_and_detumble(rig):
    from spaceid_ros.msg import TargetEstimate

    ideal = {"tolerance.level": 0.0}  # as the simulated robot is; otherwise the mass's sigma is over 2%
    nodes = [rig.start("simulator"), rig.start("estimator", **ideal), rig.start("controller")]
    rig.ready(2)
    assert not rig.commands
    targets = rig.ros.listen(TargetEstimate, "target_estimate")
    capture = rig.goal("capture")
    rig.assert_grasped(capture)
    centre = targets[-1].centre
    assert targets[-1].at_grasp and not targets[0].at_grasp and targets[-1].header.frame_id == "target"
    errors = np.array([centre.x, centre.y, centre.z]) - servicer_scene(0).target_values[1:4]
    assert (abs(errors) < 4 * np.sqrt(targets[-1].centre_covariance[::4])).all()
    assert capture.phases[:3] == ["acquiring", "approaching", "aligning"]
    assert max(feedback.position_error for feedback in capture.feedback) > 0.5
    stabilise = rig.goal("stabilise", survey=30.0)
    rig.assert_at_rest(stabilise)
    assert rig.estimates[-1].bodies[0].inertia.m == pytest.approx(rig.truth[-1].target_mass, rel=0.01)
    assert stabilise.feedback[-1].model_mass == pytest.approx(ROBOT_MASS + 500, abs=5)
    assert "detumbling_locked" not in stabilise.phases
    assert "No estimator" not in nodes[2].output
    assert [node.stop() for node in nodes] == [0, 0, 0]


def test_the_capture_survives_the_estimators_death(rig):
    trajectories = {"controller.command_type": "trajectory"}
    _, estimator, controller = rig.start("simulator"), rig.start("estimator"), rig.start("controller", **trajectories)
    rig.ready(2)
    capture = rig.goal("capture")
    capture.until(lambda feedback: feedback.phase == "approaching" and feedback.position_error < 0.4)
    assert estimator.stop(signal.SIGKILL) == -signal.SIGKILL
    rig.assert_grasped(capture)
    rig.assert_at_rest(rig.goal("stabilise"))
    assert controller.running and not rig.commands


def test_plans_refusals_cancel_and_shutdown(rig, tmp_path):
    from sensor_msgs.msg import JointState

    _, controller = rig.start("simulator"), rig.start("controller")
    joints = rig.ros.listen(JointState, "joint_states")
    rig.ready(1)
    for name, seconds, angles in (("short", 3, (0.1, 0.3)), ("wild", 3, (0, 2)), ("long", 20, (0.3, -0.7))):
        write_plan(tmp_path / name, Plan(("joint1",), np.array([0.0, seconds]), np.transpose([angles])))
    for name, words in (("wild", "velocity limit of 'joint1'"), ("absent", "Cannot read the plan")):
        refused = rig.goal("execute_plan", file=str(tmp_path / name))
        assert (refused.result().reason, refused.status) == ("refused", ABORTED) and words in refused.result().message
    assert not rig.commands

    short = rig.goal("execute_plan", file=str(tmp_path / "short"))
    assert short.result().reason == "finished" and short.phases[:2] == ["moving_to_start", "executing"]
    rig.let_pass(2)
    assert joints[-1].position[0] == pytest.approx(0.3, abs=0.01)

    for ending in ("cancelled", "shutdown"):
        goal = rig.goal("execute_plan", file=str(tmp_path / "long"))
        goal.until(lambda feedback: feedback.phase == "executing" and feedback.progress > 0.15)
        if ending == "cancelled":
            assert "Another goal" in rig.goal("capture").result().message
            goal.handle.cancel_goal_async()
        else:
            assert controller.stop() == 0
        assert (goal.result().reason, goal.status) == (ending, CANCELED if ending == "cancelled" else ABORTED)
        rig.assert_slowed_down()


def test_a_closed_terminal_draws_the_hand_back_and_stops_it(rig):
    _, controller = rig.start("simulator"), rig.start("controller")
    rig.ready(1)
    capture = rig.goal("capture")
    capture.until(lambda feedback: feedback.phase == "approaching" and feedback.position_error < 0.25)
    assert controller.stop(signal.SIGHUP) == 0
    assert capture.result().reason == "shutdown" and "clear of the target" in capture.result().message
    rig.assert_slowed_down()
    assert rig.truth[-1].position_error > 0.3 and not list(rig.ros.folder.rglob("*.goal"))


def test_a_shutdown_does_not_wait_for_a_clock_that_has_stopped(rig):
    simulator, controller = rig.start("simulator"), rig.start("controller")
    rig.ready(1)
    capture = rig.goal("capture")
    capture.until(lambda feedback: feedback.phase == "approaching" and feedback.position_error < 0.5)
    simulator.stop(signal.SIGKILL)
    assert controller.stop() == 0 and "The clock stands still" in controller.output
    assert capture.result().reason == "shutdown"
    rig.assert_slowed_down()


def test_a_controller_stops_the_robot_only_if_its_forerunner_left_a_goal_unfinished(rig):
    from sensor_msgs.msg import JointState

    thrusts = rig.ros.listen(JointState, "thruster_commands")
    _, first = rig.start("simulator"), rig.start("controller")
    rig.ready(1)
    assert not rig.commands and not thrusts
    rig.goal("stabilise", survey=30.0)
    rig.ros.until(lambda: rig.commands and max(map(abs, rig.commands[-1].data)) > 0.02, "the arm to move")
    assert first.stop(signal.SIGKILL) == -signal.SIGKILL
    assert list(rig.ros.folder.rglob("*.goal"))
    rig.start("controller")
    rig.ros.until(lambda: not any(rig.commands[-1].data) and thrusts, "a stop")
    assert not any(thrusts[-1].effort)
    rig.ros.until(lambda: not list(rig.ros.folder.rglob("*.goal")), "the marker to go")
    joints = rig.ros.listen(JointState, "joint_states")
    assert max(map(abs, rig.ros.until(lambda: joints, "joint states")[-1].velocity)) < 1e-3


def test_position_commands_reach_the_target_and_a_gripper_that_is_not_there_is_named(rig):
    settings = {"controller.gripper_service": "claw", "controller.command_type": "position"}
    rig.start("simulator"), rig.start("controller", **settings)
    rig.ready(1)
    result = rig.goal("capture").result()
    assert result.reason == "gripper_failed" and "claw" in result.message
    assert not rig.truth[-1].holds_target


def test_the_launch_file_runs_a_capture(rig):
    launch = rig.ros.launch("capture.launch.py", speed=5, seed=1)
    rig.ready(2)
    rig.assert_grasped(rig.goal("capture"))
    assert launch.stop() == 0 and "Traceback" not in launch.output
