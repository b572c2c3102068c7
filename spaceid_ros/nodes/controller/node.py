"""The node `spaceid_controller`."""

import signal
import time
from collections.abc import Iterable

from std_srvs.srv import Trigger

from spaceid_ros.control.controller import Controller
from spaceid_ros.control.tasks import task
from spaceid_ros.control.tasks.capture import Capture
from spaceid_ros.control.tasks.task import Outcome
from spaceid_ros.errors import InputError
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.msg import InertialEstimates, TargetEstimate
from spaceid_ros.nodes.base import LATCHED, SpaceidNode, run
from spaceid_ros.nodes.controller.actions import Actions
from spaceid_ros.nodes.controller.commands import CommandPublisher
from spaceid_ros.nodes.controller.gripper import Gripper, trigger_client
from spaceid_ros.nodes.controller.owed_stops import OwedStops
from spaceid_ros.nodes.controller.step_timer import StepTimer
from spaceid_ros.nodes.estimate_message import ESTIMATES_TOPIC, from_message
from spaceid_ros.nodes.inputs import SensorInputs
from spaceid_ros.nodes.target_estimate import TARGET_TOPIC, to_message
from spaceid_ros.signals.samples import SECOND, Sample

_SOURCES = ("imu", "joints", "camera", "odometry", "attitude")
_FEEDBACK_PERIOD = 0.2  # s
_TARGET_PERIOD = 1.0  # s between two messages on what is known of the target
_STALLED_CLOCK = 3.0  # real seconds that a shutdown waits for simulated time; `ros2 launch` sends SIGTERM after five
_LAST_STOPS = 3 * SECOND  # for which a shutdown repeats a stop, before it leaves that to the next controller
_LAST_WORDS = 0.3  # real seconds for a result to reach its client


class ControllerNode(SpaceidNode):
    """Steps a `Controller` on a timer, between the sensors' topics and the drivers'."""

    def __init__(self) -> None:
        super().__init__("spaceid_controller")
        self._actions: Actions | None = None
        self._unplaced: dict[type, str] = {}  # why a kind of sample cannot be used
        self._left_aside = ""
        self._stamp = 0  # of the last step, on the node's clock
        self._stepped = 0.0  # when that clock last brought a step, in real seconds
        self.on_urdf(self._begin)

    def _begin(self, urdf: str) -> None:
        settings = self.settings
        self._controller = Controller(parse_urdf(urdf, settings.base_link), settings)
        for warning in self._controller.warnings:
            self.get_logger().warning(warning)
        self._commands = CommandPublisher(self, self._controller)
        self._stops = OwedStops(self, self._controller, self._commands)
        self._target = self.create_publisher(TargetEstimate, TARGET_TOPIC, 10)
        self._sensors = SensorInputs(self, self._add, {k: v for k, v in settings.topics.items() if k in _SOURCES})
        self.create_subscription(InertialEstimates, ESTIMATES_TOPIC, self._take_up, LATCHED)
        self._gripper = Gripper(self, self._gripper_answered)
        self._estimator = trigger_client(self, "spaceid_estimator/announce_capture")
        self._actions = Actions(self, self._controller, lambda: [*self._unplaced.values(), *self._sensors.problems()])
        StepTimer(self, 1 / settings.controller.rate, self._on_clock)
        self.create_timer(_FEEDBACK_PERIOD, self._actions.send_feedback)
        self.create_timer(_TARGET_PERIOD, self._report_target)
        self.get_logger().info(f"Ready for a goal. Commands are for: {', '.join(self._controller.limits.names)}.")

    def _add(self, samples: Iterable[Sample], _lasting: bool) -> None:
        now = self.get_clock().now().nanoseconds
        for sample in samples:
            try:
                self._controller.add(sample, now)
                self._unplaced.pop(type(sample), None)
            except InputError as error:
                self._unplaced[type(sample)] = str(error)
                self.get_logger().error(str(error), throttle_duration_sec=10)

    def _take_up(self, message: InertialEstimates) -> None:
        cause = self._controller.take_up(from_message(message))
        if cause and cause != self._left_aside:
            self.get_logger().warning(f"The estimate is not taken up: {cause}.")
        self._left_aside = cause

    def _on_clock(self, now: int) -> None:
        self._stepped = time.monotonic()
        self._step(now)

    def _step(self, now: int) -> None:
        assert self._actions is not None
        self._stamp = now
        self._actions.before_step()
        if command := self._controller.step(now):
            self._stops.before_command(command)
            self._commands.publish(command, now)
            if not self._controller.is_busy:
                self._stops.begin()
            if command.close_gripper:
                self._publish_target(at_grasp=True)
                self._gripper.close()
        else:
            self._stops.repeat(now)
        self._actions.after_step()

    def _report_target(self) -> None:
        current = self._controller.task
        if isinstance(current, Capture) and current.phase != "gripping":
            self._publish_target(at_grasp=False)

    def _publish_target(self, at_grasp: bool) -> None:
        if prior := self._controller.target_prior():
            self._target.publish(to_message(prior, self._controller.geometry.target_link, self._stamp, at_grasp))

    def _gripper_answered(self, holds: bool, message: str) -> None:
        self._controller.gripper_answered(holds, message)
        if holds and self._estimator.service_is_ready():
            self._estimator.call_async(Trigger.Request())
        elif holds:
            self.get_logger().warning("No estimator is there to be told of the capture.")
        else:
            self._publish_target(at_grasp=False)

    def close(self) -> None:
        """Draw back and stop before leaving: a velocity controller would hold the last command for ever."""
        if self._actions is None or (self._stops.is_settled and not self._actions.is_running):
            return
        self.finish()
        period = 1 / self.settings.controller.rate
        try:
            self._end_goal(period)
            self._stops.begin()
            last = self._stamp + _LAST_STOPS
            while not self._stops.is_settled and self._stamp < last and self._is_stepping():
                self.executor.spin_once(period)
            end = time.monotonic() + _LAST_WORDS
            while time.monotonic() < end:
                self.executor.spin_once(period)
        except Exception:  # whatever broke the step must not keep the stops from going out
            for _ in range(round(_LAST_WORDS / period) + 1):
                self._stops.send()
                time.sleep(period)
            raise
        if not self._stops.is_settled:
            self.get_logger().warning("The robot was not seen to stop. The next controller will tell it to again.")

    def _is_stepping(self) -> bool:
        return not self.error and time.monotonic() - self._stepped < _STALLED_CLOCK

    def _end_goal(self, period: float) -> None:
        self._controller.stop(Outcome(task.SHUTDOWN, "The controller was shut down, and the arm has stopped."))
        while self._controller.is_busy and self._is_stepping():
            self.executor.spin_once(period)
        if self._controller.is_busy:
            self.get_logger().warning("The clock stands still, so the arm stops without drawing back.")
            self._controller.forgo_retreat()
        while self._controller.is_busy:
            self._step(self._stamp + round(period * SECOND))
            time.sleep(period)


def main() -> int:
    """Run the node, and return its exit status."""
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # under `nohup`, a closed terminal is meant to end nothing
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))
    return run(ControllerNode)
