"""The node `gazebo_mission`, which sends the story's goals one after the other, and then ends."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ament_index_python import get_package_share_directory
from rclpy.action import ActionClient
from std_msgs.msg import Empty

import spaceid_ros.action as action
from spaceid_ros.control.tasks import task
from spaceid_ros.errors import InputError
from spaceid_ros.estimation.results.estimate import OK
from spaceid_ros.msg import InertialEstimates
from spaceid_ros.nodes.base import LATCHED, SpaceidNode, run
from spaceid_ros.nodes.estimate_message import ESTIMATES_TOPIC, from_message

_START_TIME = 2  # simulated seconds, by which Gazebo has opened the weld that it starts with
_SURVEY_TIME = 30.0  # s
_POLL_PERIOD = 0.05  # real seconds


class MissionNode(SpaceidNode):
    """Sends each goal once the one before has succeeded."""

    def __init__(self) -> None:
        super().__init__("gazebo_mission")
        self._estimates: InertialEstimates | None = None
        self._unfold = ActionClient(self, action.ExecutePlan, "spaceid_controller/execute_plan")
        self._capture = ActionClient(self, action.Capture, "spaceid_controller/capture")
        self._stabilise = ActionClient(self, action.Stabilise, "spaceid_controller/stabilise")
        self._push = self.create_publisher(Empty, "gazebo/push_target", 10)
        self.create_subscription(InertialEstimates, ESTIMATES_TOPIC, self._on_estimates, LATCHED)
        self._steps = self._story()
        self.every(_POLL_PERIOD, self._advance)

    def _on_estimates(self, message: InertialEstimates) -> None:
        self._estimates = message

    def _advance(self) -> None:
        try:
            next(self._steps)
        except StopIteration:
            self.finish()
        except InputError as error:
            self.finish(error)

    def _story(self) -> Iterator[None]:
        """Yields while it waits."""
        self.get_logger().info("Waiting for Gazebo, the estimator and the controller.")
        while not self._is_ready():
            yield
        plan = Path(get_package_share_directory("spaceid_ros"), "gazebo", "unfold.yaml")
        yield from self._reach("Unfolding the arm.", self._unfold, action.ExecutePlan.Goal(file=str(plan)))
        self._push.publish(Empty())
        yield from self._reach("Approaching the tumbling target.", self._capture, action.Capture.Goal())
        goal = action.Stabilise.Goal(survey=_SURVEY_TIME)
        yield from self._reach("Identifying the target, then detumbling.", self._stabilise, goal)
        self.get_logger().info(f"The mission is complete. {self._finding()}")

    def _is_ready(self) -> bool:
        clients = (self._unfold, self._capture, self._stabilise)
        is_heard = self._push.get_subscription_count() and all(client.server_is_ready() for client in clients)
        return bool(is_heard and self._estimates and self._estimates.header.stamp.sec >= _START_TIME)

    def _reach(self, words: str, client: ActionClient, goal: Any) -> Iterator[None]:
        self.get_logger().info(words)
        accepted = client.send_goal_async(goal)
        while not accepted.done():
            yield
        ended = accepted.result().get_result_async()
        while not ended.done():
            yield
        result = ended.result().result
        if not task.Outcome(result.reason, result.message).success:
            raise InputError(f"The mission has failed: {result.reason}. {result.message}")

    def _finding(self) -> str:
        estimate = from_message(self._estimates)
        if estimate.status != OK:
            return f"The estimate's status is '{estimate.status}'. {' '.join(estimate.causes)}"
        masses = [(link, body.value[0], math.sqrt(body.covariance[0, 0])) for link, body in estimate.bodies.items()]
        return " ".join(f"'{link}' has {mass:.1f} ± {sigma:.1f} kg." for link, mass, sigma in masses)


def main() -> int:
    """Run the node, and return its exit status."""
    return run(MissionNode)
