"""The controller's three actions. One goal runs at a time, and every goal gets a result that says why it ended."""

from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

import spaceid_ros.action as action
from spaceid_ros.control.controller import Controller
from spaceid_ros.control.tasks import task
from spaceid_ros.control.tasks.capture import Capture
from spaceid_ros.control.tasks.follow import Follow
from spaceid_ros.control.tasks.stabilise import Stabilise
from spaceid_ros.control.tasks.task import Outcome
from spaceid_ros.errors import InputError
from spaceid_ros.files.plan_file import read_plan
from spaceid_ros.nodes.base import SpaceidNode

Start = Callable[[Controller, Any], None]
_ACTIONS: dict[str, tuple[Any, Start]] = {
    "capture": (action.Capture, lambda controller, _: controller.start_capture()),
    "execute_plan": (action.ExecutePlan, lambda controller, goal: controller.start_plan(read_plan(goal.file))),
    "stabilise": (action.Stabilise, lambda controller, goal: controller.start_stabilising(goal.survey)),
}


class Actions:
    """`problems()` lists what is wrong with the inputs; it is added to a failure that they may have caused."""

    def __init__(self, node: SpaceidNode, controller: Controller, problems: Callable[[], list[str]]) -> None:
        self._node = node
        self._controller = controller
        self._problems = problems
        self._running: tuple[Any, Any, Future] | None = None  # the action's type, its goal handle, and its end
        for name, (kind, start) in _ACTIONS.items():
            ActionServer(
                node,
                kind,
                f"~/{name}",
                partial(self._execute, kind, start),
                callback_group=ReentrantCallbackGroup(),
                cancel_callback=lambda _: CancelResponse.ACCEPT,
            )

    @property
    def is_running(self) -> bool:
        """Whether a goal awaits its result."""
        return self._running is not None

    def before_step(self) -> None:
        """Pass a request to cancel on to the controller."""
        if self._running and self._running[1].is_cancel_requested:
            self._controller.cancel()

    def after_step(self) -> None:
        """Give the goal its result, once the controller has an outcome."""
        if self._running and self._controller.outcome and not self._running[2].done():
            self._running[2].set_result(self._controller.outcome)

    def send_feedback(self) -> None:
        """Publish the running goal's feedback."""
        if not (self._running and self._controller.is_busy):
            return
        (kind, handle, _) = self._running
        controller = self._controller
        current = self._controller.task
        feedback = kind.Feedback(phase=controller.phase, model_mass=controller.model.mass)
        if isinstance(current, Capture):
            feedback.position_error, feedback.orientation_error = current.errors
        elif isinstance(current, Stabilise):
            feedback.base_rate, feedback.hand_rate = current.rates
        elif isinstance(current, Follow) and kind is action.ExecutePlan:
            feedback.progress = current.progress
        handle.publish_feedback(feedback)

    async def _execute(self, kind: Any, start: Start, handle: Any) -> Any:
        """A goal that cannot be served is accepted and aborted, since a rejection could not say why."""
        try:
            if self._running or self._node.finishing:
                raise InputError(
                    "Another goal is running. Cancel it first." if self._running else "The node is ending."
                )
            start(self._controller, handle.request)
        except InputError as error:
            outcome = Outcome(task.REFUSED, str(error))
        else:
            ended = Future(executor=self._node.executor)
            self._running = kind, handle, ended
            outcome = await ended
            self._running = None
        if outcome.success:
            handle.succeed()
        elif outcome.reason == task.CANCELLED:
            handle.canceled()
        else:
            handle.abort()
        causes = self._problems() if outcome.reason in (task.BAD_INPUT, task.TARGET_LOST) else []
        message = " ".join([outcome.message, *causes])
        self._node.get_logger().info(f"{kind.__name__}: {outcome.reason}. {message}")
        return kind.Result(reason=outcome.reason, message=message)
