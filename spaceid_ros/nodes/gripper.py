"""The client that closes the gripper."""

from collections.abc import Callable
from typing import Any

from rclpy.task import Future
from std_srvs.srv import Trigger

from spaceid_ros.errors import InputError
from spaceid_ros.nodes.base import SpaceidNode


def trigger_client(node: SpaceidNode, service: str) -> Any:
    """Create a client of a `std_srvs/Trigger` service."""
    try:
        return node.create_client(Trigger, service)
    except Exception:  # rclpy's classes for this differ between releases
        raise InputError(f"'{service}' is not a valid service name. Use letters, digits, '_' and '/'.") from None


class Gripper:
    """Closes the gripper, and passes on whether it holds the target and what its driver said."""

    def __init__(self, node: SpaceidNode, on_answer: Callable[[bool, str], None]) -> None:
        self._client = trigger_client(node, node.settings.controller.gripper_service)
        self._on_answer = on_answer

    def close(self) -> None:
        """Ask the gripper to close, without waiting for its answer."""
        if self._client.service_is_ready():
            self._client.call_async(Trigger.Request()).add_done_callback(self._answered)
        else:
            self._on_answer(False, f"nothing serves '{self._client.srv_name}'.")

    def _answered(self, answer: Future) -> None:
        response = answer.result()
        self._on_answer(response.success, response.message)
