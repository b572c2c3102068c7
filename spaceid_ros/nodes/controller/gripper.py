"""The client that closes the gripper: through a service, or through either of ros2_control's gripper actions."""

from collections.abc import Callable
from typing import Any

from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient
from rclpy.task import Future
from std_srvs.srv import Trigger

from spaceid_ros.errors import InputError
from spaceid_ros.nodes.base import SpaceidNode
from spaceid_ros.nodes.outputs import message_class

_SINGLE_JOINT = "control_msgs/action/GripperCommand"
_PARALLEL = "control_msgs/action/ParallelGripperCommand"
_SEARCH_PERIOD = 0.5  # real seconds


def trigger_client(node: SpaceidNode, service: str) -> Any:
    """Create a client of a `std_srvs/Trigger` service."""
    try:
        return node.create_client(Trigger, service)
    except Exception:  # rclpy's classes for this differ between releases
        raise InputError(f"'{service}' is not a valid service name. Use letters, digits, '_' and '/'.") from None


class Gripper:
    """Closes the gripper, and passes on whether it holds the target and what its driver said."""

    def __init__(self, node: SpaceidNode, on_answer: Callable[[bool, str], None]) -> None:
        self._node = node
        self._settings = node.settings.controller
        self._on_answer = on_answer
        if len(self._settings.gripper_holds_between) not in (0, 2):
            raise InputError("'controller.gripper_holds_between' needs two positions, or none.")
        self._service = trigger_client(node, self._settings.gripper_service)
        self._name = node.resolve_service_name(self._settings.gripper_service)
        self._action: Any = None
        self._action_type = ""
        self._why_unserved = f"nothing serves '{self._name}'."
        node.every(_SEARCH_PERIOD, self._find_action)

    def close(self) -> None:
        """Ask the gripper to close, without waiting for its answer."""
        if self._service.service_is_ready():
            self._service.call_async(Trigger.Request()).add_done_callback(self._service_answered)
        elif self._action and self._action.server_is_ready():
            self._action.send_goal_async(self._goal()).add_done_callback(self._goal_answered)
        else:
            self._on_answer(False, self._why_unserved)

    def _find_action(self) -> None:
        """An action server shows its type on its feedback topic."""
        if self._action:
            return
        for server in self._node.get_publishers_info_by_topic(f"{self._name}/_action/feedback"):
            type_name = server.topic_type.removesuffix("_FeedbackMessage")
            if type_name not in (_SINGLE_JOINT, _PARALLEL):
                self._refuse(f"'{self._name}' is a {type_name}. Valid choices: {_SINGLE_JOINT}, {_PARALLEL}.")
                continue
            try:
                kind = message_class(type_name)
            except (ImportError, AttributeError):
                self._refuse(f"'{self._name}' is a {type_name}, which is not installed. Install control_msgs.")
                continue
            self._action = ActionClient(self._node, kind, self._name)
            self._action_type = type_name
            self._node.get_logger().info(f"The gripper at '{self._name}' takes {type_name}.")
            return

    def _refuse(self, cause: str) -> None:
        if cause != self._why_unserved:
            self._node.get_logger().error(f"The gripper cannot be closed: {cause}")
        self._why_unserved = cause

    def _goal(self) -> Any:
        goal = message_class(self._action_type).Goal()
        effort = self._settings.gripper_effort
        if self._action_type == _PARALLEL:
            goal.command.position = [self._settings.gripper_position]
            goal.command.effort = [] if effort is None else [effort]
        else:
            goal.command.position = self._settings.gripper_position
            goal.command.max_effort = effort or 0.0
        return goal

    def _service_answered(self, answer: Future) -> None:
        response = answer.result()
        self._on_answer(response.success, response.message)

    def _goal_answered(self, answer: Future) -> None:
        handle = answer.result()
        if handle.accepted:
            handle.get_result_async().add_done_callback(self._action_ended)
        else:
            self._on_answer(False, f"'{self._name}' rejected the goal.")

    def _action_ended(self, answer: Future) -> None:
        ended = answer.result()
        cause = self._why_not_holding(ended.status, ended.result)
        self._on_answer(not cause, cause)

    def _why_not_holding(self, status: int, result: Any) -> str:
        """The status does not tell: the stock controllers abort on a grasp, and succeed where they close on nothing."""
        if status == GoalStatus.STATUS_CANCELED:
            return f"the goal of '{self._name}' was cancelled."
        if not (result.stalled or result.reached_goal):
            return f"'{self._name}' gave up before the fingers had closed or stalled."
        if not self._settings.gripper_holds_between:
            if result.stalled:
                return ""
            return (
                "the fingers closed without meeting anything. If they hold the target there, set "
                "'controller.gripper_holds_between'."
            )
        positions = result.state.position if self._action_type == _PARALLEL else [result.position]
        if not len(positions):
            return f"'{self._name}' did not say where the fingers stopped."
        low, high = sorted(self._settings.gripper_holds_between)
        if low <= positions[0] <= high:
            return ""
        return f"the fingers stopped at {positions[0]:.4g}, and hold the target only between {low:g} and {high:g}."
