"""Gazebo does not wait for anyone. This pauses it while the estimator is behind, so a busy machine only slows a run."""

import time

from std_msgs.msg import Empty

from spaceid_ros.msg import InertialEstimates
from spaceid_ros.nodes.base import LATCHED, SpaceidNode
from spaceid_ros.nodes.estimate_message import ESTIMATES_TOPIC
from spaceid_ros.signals.samples import SECOND

_PAUSE_LAG = 4 * SECOND  # well beyond the two seconds by which an estimator that keeps up may be behind
_RESUME_LAG = 3 * SECOND  # lower, so that the world does not start and stop at every tick
_PROOF_OF_MOTION = SECOND // 2  # more than can pass between a request to pause and the pause
_PATIENCE = 60.0  # real seconds without a newer estimate, after which time runs on without one
_POLL_PERIOD = 0.2  # real seconds


class Pacer:
    """Set `now` to the simulated time, in nanoseconds. It resumes only what it has paused itself."""

    def __init__(self, node: SpaceidNode) -> None:
        self.now = 0
        self._node = node
        self._pause = node.create_publisher(Empty, "gazebo/pause", 10)
        self._resume = node.create_publisher(Empty, "gazebo/resume", 10)
        self._is_paused = False
        self._stood_at: int | None = None  # the simulated time of the last pause
        self._estimated = 0  # the stamp of the newest estimate
        self._progressed = time.monotonic()  # when that last changed
        node.create_subscription(InertialEstimates, ESTIMATES_TOPIC, self._on_estimate, LATCHED)
        node.every(_POLL_PERIOD, self._pace)

    def _on_estimate(self, message: InertialEstimates) -> None:
        stamp = message.header.stamp.sec * SECOND + message.header.stamp.nanosec
        if stamp != self._estimated:
            self._estimated = stamp
            self._progressed = time.monotonic()

    def _pace(self) -> None:
        is_working = self._estimated > 0 and time.monotonic() - self._progressed < _PATIENCE
        is_behind = self.now - self._estimated > (_RESUME_LAG if self._is_paused else _PAUSE_LAG)
        must_wait = is_working and is_behind and self._node.count_publishers(ESTIMATES_TOPIC) > 0
        # Gazebo's TriggeredPublisher may miss a request, so each is repeated until time shows its effect.
        if must_wait or self._is_paused:  # time may have run on since the last request to pause
            self._stood_at = self.now
        if must_wait:
            self._node.get_logger().info("Gazebo pauses whenever the estimator falls behind.", once=True)
            self._pause.publish(Empty())
        elif self._stood_at is not None and self.now - self._stood_at < _PROOF_OF_MOTION:
            self._resume.publish(Empty())
        self._is_paused = must_wait
