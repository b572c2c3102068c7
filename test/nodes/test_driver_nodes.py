"""The controller node beside the drivers that ros2_control offers, over DDS."""

import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from stock_controllers import Closing, gripper_controller

from spaceid_ros.control.plan import Plan
from spaceid_ros.files.plan_file import write_plan
from spaceid_ros.sim.robots import servicer

ROOT = Path(__file__).parents[2]
EXAMPLE = {
    "settings_file": str(ROOT / "config/ros2_control.yaml"),
    "robot_description": servicer(),
    "use_sim_time": True,
}


def start(ros, arm, **settings):
    from controller_manager import ControllerManager

    manager = ControllerManager(ros, arm)
    node = ros.start("controller", {**EXAMPLE, **settings})
    advertised = "as JointState" if "thrusters.topic" in settings else "as Float64MultiArray"
    ros.until(lambda: manager.sensors.heard and advertised in node.output, "the controller")
    for _ in range(50):
        manager.tick()
    return manager, node


def fire_and_move(ros, manager, folder):
    """Carry out a plan that turns joint1 by 0.1 rad, and fires thruster1 with 4 N for half a second."""
    from action_goal import Goal

    from spaceid_ros import action

    here = manager.world.plant.joint_positions[0]
    motion = ("joint1",), np.array([0.0, 1.5]), np.array([[here], [here + 0.1]])
    write_plan(folder / "plan", Plan(*motion, ("thruster1",), np.array([0.5, 1.0]), np.array([[4.0], [0.0]])))
    result = manager.run(Goal(ros, action.ExecutePlan, "execute_plan", file=str(folder / "plan")))
    assert result.reason == "finished", result.message
    for _ in range(25):
        manager.tick()
    assert manager.world.plant.joint_positions[0] == pytest.approx(here + 0.1, abs=0.01)
    assert abs(manager.world.plant.joint_velocities).max() < 1e-3


def test_the_example_captures_through_a_trajectory_controller_and_a_gripper_action(ros):
    from action_goal import Goal

    from spaceid_ros import action

    manager, node = start(ros, "arm_controller")
    result = manager.run(Goal(ros, action.Capture, "capture"))
    assert result.reason == "captured", result.message
    distance, angle = manager.world.errors()
    assert manager.world.holds_target and distance < 0.005 and angle < np.radians(2)
    assert node.stop() == 0


def test_a_position_controller_moves_the_arm_and_thrusters_get_duty_cycles(ros, tmp_path):
    form = {"controller.command_type": "position", "controller.command_topic": "arm_position_controller/commands"}
    manager, _ = start(ros, "arm_position_controller", **form)
    ros.start("estimator", EXAMPLE)

    def listeners():
        found = ros.node.get_subscriptions_info_by_topic("thruster_controller/commands")
        return {each.node_name for each in found if each.topic_type == "std_msgs/msg/Float64MultiArray"}

    ros.until(lambda: "spaceid_estimator" in listeners(), "the estimator to take the driver's type")
    fire_and_move(ros, manager, tmp_path)
    ros.until(lambda: manager.duty_cycles[-4:] == [[0.0] * 12] * 4, "the order to stop, and its repeats")
    assert manager.duty_cycles.count([0.4] + [0.0] * 11) > 2
    assert np.linalg.norm(manager.world.plant.momentum()[1]) == pytest.approx(4 * 0.5, rel=0.1)


def test_a_stop_is_repeated_and_a_wrench_goes_to_a_driver_that_starts_late(ros, tmp_path):
    from geometry_msgs.msg import WrenchStamped
    from std_msgs.msg import Float64MultiArray

    topic = "arm_velocity_controller/commands"
    settings = {"controller.command_type": "velocity", "controller.command_topic": topic, "thrusters.topic": "late"}
    manager, node = start(ros, "arm_velocity_controller", **settings)
    wrenches, velocities = ros.listen(WrenchStamped, "late"), ros.listen(Float64MultiArray, topic)
    ros.until(lambda: "as WrenchStamped" in node.output, "the new type")
    manager.world.plant.fire = lambda _, fire=manager.world.plant.fire: fire(
        [wrenches[-1].wrench.force.x if wrenches else 0.0] + [0.0] * 11
    )
    fire_and_move(ros, manager, tmp_path)
    assert wrenches[0].wrench == WrenchStamped().wrench
    force, torque = next((each.wrench.force, each.wrench.torque) for each in wrenches if each.wrench.force.x)
    assert [force.x, force.y, force.z] == pytest.approx([4, 0, 0])
    assert [torque.x, torque.y, torque.z] == pytest.approx([0, 4 * 0.45, 0])
    ros.until(lambda: not any(any(message.data) for message in velocities[-4:]), "the order to stop, and its repeats")
    latecomer = ros.listen(WrenchStamped, "late")
    assert ros.until(lambda: latecomer, "the order to stop")[0].wrench == WrenchStamped().wrench


VELOCITY = {"controller.command_type": "velocity", "controller.command_topic": "arm_velocity_controller/commands"}


def set_off(ros, manager, folder, firing=30.0):
    """Return a long plan's goal, once it turns joint1 and fires thruster1, which it does for `firing` seconds."""
    from action_goal import Goal

    from spaceid_ros import action

    plant = manager.world.plant
    motion = ("joint1",), np.array([0.0, 30.0]), plant.joint_positions[0] + np.array([[0.0], [0.4]])
    write_plan(folder / "plan", Plan(*motion, ("thruster1",), np.array([2.0, firing]), np.array([[2.0], [0.0]])))
    goal = Goal(ros, action.ExecutePlan, "execute_plan", file=str(folder / "plan"))
    while not (any(manager.duty_cycles[-1]) and plant.joint_velocities[0] > 0.005):
        assert not goal._ended.done(), goal.result()
        manager.tick(patience=1.0)
    return goal


def is_marked(ros):
    return bool(list(ros.folder.rglob("*.goal")))


def lose_stops(manager, driver, count):
    """Let time pass until this many more stops have failed to reach a driver."""
    lost = manager.lost[driver]
    lost.clear()
    manager.until(lambda: sum(not any(command) for command in lost) >= count, f"{count} stops for the {driver}")


def assert_stops_and_falls_silent(ros, manager):
    manager.deaf.clear()
    manager.until(lambda: not is_marked(ros), "the marker to go")
    assert abs(manager.world.plant.joint_velocities).max() < 1e-3 and not any(manager.duty_cycles[-1])
    ros.spin(1.0)
    manager.deaf = {"arm", "thrusters"}
    manager.lost = {"arm": [], "thrusters": []}
    for _ in range(50):
        manager.tick()
    assert manager.lost == {"arm": [], "thrusters": []}


@pytest.mark.slow
def test_an_inherited_stop_outlives_its_heir_and_is_repeated_until_the_robot_obeys(ros, tmp_path):
    manager, first = start(ros, "arm_velocity_controller", **VELOCITY)
    set_off(ros, manager, tmp_path)
    manager.deaf = {"arm", "thrusters"}
    first.stop(signal.SIGKILL)
    for ending in (signal.SIGKILL, signal.SIGINT):
        heir = ros.start("controller", {**EXAMPLE, **VELOCITY})
        ros.until(lambda heir=heir: "An earlier controller" in heir.output, "the next controller")
        lose_stops(manager, "arm", 20)
        heir.stop(ending)
        assert is_marked(ros)
    assert "The robot was not seen to stop" in heir.output
    last = ros.start("controller", {**EXAMPLE, **VELOCITY})
    ros.until(lambda: "Not yet seen to stop" in last.output, "the drivers to have been matched for long")
    lose_stops(manager, "arm", 150)
    manager.deaf = {"thrusters"}
    manager.until(lambda: "still told to: the thrusters" in last.output, "the arm alone to be seen at rest")
    assert is_marked(ros) and abs(manager.world.plant.joint_velocities).max() < 1e-3
    assert_stops_and_falls_silent(ros, manager)


def test_the_stops_within_a_goal_and_at_its_end_are_repeated_until_the_robot_obeys(ros, tmp_path):
    manager, _ = start(ros, "arm_velocity_controller", **VELOCITY)
    goal = set_off(ros, manager, tmp_path, firing=6.0)
    manager.deaf = {"thrusters"}
    lose_stops(manager, "thrusters", 10)
    assert not goal._ended.done()
    manager.deaf.add("arm")
    goal.handle.cancel_goal_async()
    assert manager.run(goal).reason == "cancelled"
    lose_stops(manager, "arm", 150)
    assert is_marked(ros) and manager.world.plant.joint_velocities[0] > 0.005
    assert_stops_and_falls_silent(ros, manager)


class GripperRig:
    def __init__(self, ros, type_name, **settings):
        from controller_manager import serve_gripper
        from std_msgs.msg import Empty, String

        from spaceid_ros.nodes.base import LATCHED

        self._ros, self._answers = ros, ros.listen(String, "answer", latched=True)
        self._close = ros.node.create_publisher(Empty, "close", LATCHED)
        words = [word for key, value in settings.items() for word in ("-p", f"controller.{key}:={value}")]
        node = ros.run(sys.executable, ROOT / "test/support/gripper_probe.py", "--ros-args", *words)
        assert self.answer(None) == "False: nothing serves '/gripper/close'."
        serve_gripper(ros, type_name, "gripper/close", self._end)
        ros.until(lambda: type_name in node.output, "the action to be found")
        ros.until(lambda: "nothing serves" not in self.answer(Closing(0.0, True, False, False)), "the action")

    def _end(self, position, effort):
        self.goal = position, effort
        return self._closing

    def answer(self, closing):
        self._closing = closing
        self._answers.clear()
        self._close.publish(self._close.msg_type())
        return self._ros.until(lambda: self._answers, "an answer")[0].data


def test_fingers_hold_where_they_stall_although_the_action_aborts(ros):
    rig = GripperRig(ros, "GripperCommand", gripper_position=0.001, gripper_effort=40.0)
    assert rig.answer(gripper_controller(0.001, blocked_at=0.02)) == "True: "
    assert rig.goal == (0.001, 40.0)
    assert rig.answer(gripper_controller(0.001, blocked_at=0.0)).startswith("False: the fingers closed without")
    assert rig.answer(Closing(0.02, False, False, False)).startswith("False: '/gripper/close' gave up")


def test_a_stated_range_tells_a_thin_handle_from_jammed_fingers(ros):
    rig = GripperRig(ros, "ParallelGripperCommand", gripper_holds_between="[0.008, 0.004]")
    assert rig.answer(gripper_controller(0.0, blocked_at=0.006)) == "True: "
    assert rig.goal == (0.0, None)
    for position in (0.0, 0.04):
        assert f"False: the fingers stopped at {position:g}," in rig.answer(gripper_controller(0.0, position))


def test_a_scale_that_does_not_fit_the_thrusters_is_refused(ros):
    node = ros.start("controller", {**EXAMPLE, "thrusters.scale": [10.0, 5.0]})
    assert node.wait() == 2 and "'thrusters.scale' needs one value" in node.output
