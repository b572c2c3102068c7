"""The estimator's health on `/diagnostics`, and in the log."""

import re
import time
from collections.abc import Iterable, Mapping, Sequence

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from spaceid_ros.estimation.results.estimate import MISFIT, Estimate
from spaceid_ros.nodes.estimator.worker import Worker
from spaceid_ros.nodes.inputs import SensorInputs

_FIGURE = re.compile(r"(?<![\w.'])-?\d[\d.]*(e[-+]?\d+)?")  # but no digit of a name, such as joint3
_MOST_LOGGED = 1000  # different warnings, which bounds the memory
_SETTLING = 3.0  # the factor by which a mass's sigma shrinks between two lines of the log
_LINGER = 5.0  # seconds for which a drop is reported


def summary(estimate: Estimate) -> str:
    """Return the status and each mass, on one line."""
    masses = [
        f"{link} {body.value[0]:.6g} ± {body.sigma[0]:.2g} kg" if body.determined[0] else f"{link} undetermined"
        for link, body in estimate.bodies.items()
    ]
    return f"{estimate.status}: {', '.join(masses)}"


class Health:
    """Two statuses: `NODE: inputs` for the topics and the data on them, and `NODE: estimate`."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._logged: set[str] = set()
        self._status = ""
        self._logged_sigmas: dict[str, float] = {}  # of each mass, when the estimate was last logged
        self._lost = 0
        self._losing_until = 0.0

    def publish_waiting(self, topic: str) -> None:
        """Say that the URDF has not yet come on this topic."""
        self._publish(self._entry("estimate", [], [f"Waiting for the URDF on '{topic}'."], "", {}))

    def publish(self, inputs: SensorInputs, worker: Worker, frozen: bool) -> None:
        """Publish both statuses, and log what is new in them."""
        report = worker.report
        problems = inputs.problems()
        estimate = report.estimate
        warnings = [*inputs.warnings, *report.warnings]
        self._log([*problems, *report.errors, *warnings])
        self._log_progress(estimate)
        self._log(estimate.causes if estimate.suggested_settings else ())  # a slip may be named after the misfit began

        lost = worker.dropped + inputs.counts["over_rate"]
        if lost > self._lost:
            self._lost = lost
            self._losing_until = time.monotonic() + _LINGER
        if time.monotonic() < self._losing_until:
            problems.append("Messages are being dropped: see 'node.queue_length' and 'node.max_message_rate'.")
            self._log(problems)
        data = {
            **{f"received {topic}": count for topic, count in inputs.received.items()},
            "queued": worker.backlog,
            "dropped": worker.dropped,
            **inputs.counts,
            **report.counts,
            **{f"warning {number}": text for number, text in enumerate(warnings, 1)},
        }
        fit = {
            "status": estimate.status,
            "frozen": frozen,
            "normalised_residual": f"{estimate.normalised_residual:.3g}",
            "condition_number": f"{estimate.condition_number:.3g}",
            **{f"undetermined {link}": " ".join(body.undetermined) for link, body in estimate.bodies.items()},
            **{f"suggested {key}": value for key, value in estimate.suggested_settings.items()},
        }
        causes = [f"{MISFIT}:", *estimate.causes] if estimate.status == MISFIT else []
        waiting = [f"There is {lack}." for lack in report.waiting_for]
        self._publish(
            self._entry("inputs", report.errors, problems, "All topics arrive.", data),
            self._entry("estimate", causes, waiting, summary(estimate), fit),
        )

    def _log_progress(self, estimate: Estimate) -> None:
        """Log the estimate when its status changes, and when a mass becomes determined or settles further."""
        sigmas = {link: body.sigma[0] for link, body in estimate.bodies.items() if body.determined[0]}
        before = self._logged_sigmas
        settled = any(link not in before or sigma * _SETTLING < before[link] for link, sigma in sigmas.items())
        if estimate.status != self._status or settled or before.keys() - sigmas.keys():
            self._status = estimate.status
            self._logged_sigmas = sigmas
            self._node.get_logger().info(" ".join([f"{summary(estimate)}.", *estimate.causes]))

    def _log(self, texts: Iterable[str]) -> None:
        """Log each warning once. One whose figures only are refined, as a calibration's are, is not new."""
        for text in texts:
            gist = _FIGURE.sub("", text)
            if gist not in self._logged and len(self._logged) < _MOST_LOGGED:
                self._logged.add(gist)
                self._node.get_logger().warning(text)

    def _entry(
        self, part: str, errors: Sequence[str], warnings: Sequence[str], well: str, values: Mapping[str, object]
    ) -> DiagnosticStatus:
        return DiagnosticStatus(
            level=DiagnosticStatus.ERROR if errors else DiagnosticStatus.WARN if warnings else DiagnosticStatus.OK,
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: {part}",
            message=" ".join([*errors, *warnings]) or well,
            hardware_id=self._node.get_namespace(),
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )

    def _publish(self, *statuses: DiagnosticStatus) -> None:
        message = DiagnosticArray(status=list(statuses))
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
