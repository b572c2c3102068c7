"""The estimator node. Its callbacks only queue; a worker thread fits and publishes."""

from functools import partial
from typing import Any

from std_srvs.srv import SetBool, Trigger
from visualization_msgs.msg import MarkerArray

from spaceid_ros.estimation.results.estimate import Estimate
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.msg import InertialEstimates
from spaceid_ros.nodes.base import LATCHED, SpaceidNode, run
from spaceid_ros.nodes.estimate_message import ESTIMATES_TOPIC, to_message
from spaceid_ros.nodes.estimator.health import Health, summary
from spaceid_ros.nodes.estimator.markers import MARKERS_TOPIC, to_markers
from spaceid_ros.nodes.estimator.worker import Command, Worker
from spaceid_ros.nodes.inputs import SensorInputs
from spaceid_ros.nodes.target_estimate import TargetPriors

_TRIGGERS: dict[str, Command] = {
    "reset": Estimator.reset,
    "announce_release": partial(Estimator.announce, event="release"),
}


class EstimatorNode(SpaceidNode):
    """Feeds an `Estimator` from the sensors' topics, and offers its services."""

    def __init__(self) -> None:
        super().__init__("spaceid_estimator")
        self.settings.require_a_sensor()
        self._worker: Worker | None = None
        self._frozen = False
        self._estimates = self.create_publisher(InertialEstimates, ESTIMATES_TOPIC, LATCHED)
        self._markers = self.create_publisher(MarkerArray, MARKERS_TOPIC, LATCHED)
        self._health = Health(self)
        self.every(1 / self.settings.node.diagnostic_rate, self._publish_health)
        self.every(1 / self.settings.node.marker_rate, self._publish_markers)
        self.on_urdf(self._start)

    def _start(self, urdf: str) -> None:
        robot = parse_urdf(urdf, self.settings.base_link)
        self._base_link = robot.base_link
        self._worker = worker = Worker(Estimator(robot, self.settings), self.settings.node, self._publish, self.finish)
        if worker.resumed:
            self.get_logger().info(f"Resumed from '{self.settings.node.state_file}'.")
        self._sensors = SensorInputs(self, worker.put)
        for name, command in _TRIGGERS.items():
            self.create_service(Trigger, f"~/{name}", partial(self._trigger, worker, command))
        self.create_service(Trigger, "~/announce_capture", partial(self._announce_capture, worker, TargetPriors(self)))
        self.create_service(SetBool, "~/freeze", partial(self._freeze, worker))

    def close(self) -> None:
        """Use what is still queued, and publish and log the last estimate."""
        if self._worker is not None:
            self._worker.stop()
            self._publish_health()
            self.get_logger().info(f"Last estimate, {summary(self._worker.report.estimate)}.")

    def _trigger(self, worker: Worker, command: Command, _: Any, response: Any) -> Any:
        worker.command(command)
        response.success = True
        return response

    def _announce_capture(self, worker: Worker, priors: TargetPriors, request: Any, response: Any) -> Any:
        command = partial(Estimator.announce, event="capture", prior=priors.take())
        return self._trigger(worker, command, request, response)

    def _freeze(self, worker: Worker, request: Any, response: Any) -> Any:
        self._frozen = request.data
        return self._trigger(worker, partial(Estimator.freeze, frozen=request.data), request, response)

    def _publish(self, estimate: Estimate) -> None:
        self._estimates.publish(to_message(estimate, self._base_link))

    def _publish_markers(self) -> None:
        if self._worker is not None and self._markers.get_subscription_count():
            self._markers.publish(to_markers(self._worker.report.estimate))

    def _publish_health(self) -> None:
        if self._worker is None:
            self._health.publish_waiting(self.resolve_topic_name("robot_description"))
        else:
            self._health.publish(self._sensors, self._worker, self._frozen)


def main() -> int:
    """Run the node, and return its exit status."""
    return run(EstimatorNode)
