"""An estimator process, and a recording played to it over DDS as fast as it keeps up."""

import time
from itertools import groupby

from diagnostic_msgs.msg import DiagnosticArray
from rig import scenario
from spaceid_ros.msg import InertialEstimates

from spaceid_ros.devices.odometry import TwistSample
from spaceid_ros.files.urdf_file import with_inertials
from spaceid_ros.nodes.estimate_message import from_message
from spaceid_ros.nodes.outputs import SamplePublisher
from spaceid_ros.schema import flatten
from spaceid_ros.signals.samples import SECOND

SLICE = SECOND // 10


def guessed_urdf(recording):
    return with_inertials(recording.experiment.urdf, recording.experiment.guess)


def slices(samples):
    return [list(group) for _, group in groupby(samples, lambda sample: sample.stamp // SLICE)]


def _values(status):
    return {pair.key: pair.value for pair in status.values}


class LiveRobot:
    """Parameter names use `__` for the dot. None leaves one out."""

    def __init__(self, ros, recording=None, namespace="", qos=1000, start=True, **parameters):
        self.ros, self.recording, self.namespace = ros, recording or scenario(), namespace
        self._name, self._sent = f"{namespace}/spaceid_estimator".lstrip("/"), 0
        given = {
            **flatten(self.recording.experiment.settings_tree()),
            "robot_description": guessed_urdf(self.recording),
            "node.diagnostic_rate": 30.0,
            "node.publish_rate": 8.0,
            **{key.replace("__", "."): value for key, value in parameters.items()},
        }
        self.parameters = {key: value for key, value in given.items() if value is not None}
        self.process = ros.start("estimator", self.parameters, namespace or "/") if start else None
        self.messages = ros.listen(InertialEstimates, f"{namespace}/inertial_estimates", latched=True)
        self._diagnostics = ros.listen(DiagnosticArray, "/diagnostics")
        topics = {source: f"{namespace}/{topic}" for source, topic in self.recording.settings().topics.items()}
        self.sensors = SamplePublisher(ros.node, topics, qos)

    def ready(self):
        self.ros.until(lambda: (self.messages and self.sensors.heard) or not self.process.running, "the estimator")
        assert self.process.running
        self.ros.spin(0.3)
        return self

    @property
    def stamp(self):
        stamp = self.messages[-1].header.stamp
        return stamp.sec * SECOND + stamp.nanosec

    @property
    def estimate(self):
        return from_message(self.messages[-1])

    def _inputs(self):
        statuses = (status for array in reversed(self._diagnostics) for status in array.status)
        return next((_values(status) for status in statuses if status.name == f"{self._name}: inputs"), {})

    def _received(self):
        return sum(int(value) for key, value in self._inputs().items() if key.startswith("received"))

    def send(self, samples, lead=40):
        """Publish, then wait until at most `lead` messages are under way, so that no topic overtakes another."""
        self.sensors.publish(samples)
        self._sent += sum(not isinstance(sample, TwistSample) for sample in samples)
        end = time.monotonic() + 5
        while self._received() < self._sent - lead:
            self.ros.spin(0.002)
            if time.monotonic() > end:  # best effort may lose some
                self._sent = self._received()

    def feed(self, samples=None):
        for part in slices(self.recording.samples if samples is None else samples):
            self.send(part)

    def reach(self, stamp=None):
        """The estimate once all is used, which must be near `stamp`: by default the recording's end."""
        self.send([], lead=0)
        self.health("inputs", lambda _, values: values["queued"] == "0")
        stamp = stamp or self.recording.samples[-1].stamp
        self.ros.until(lambda: abs(stamp - self.stamp) <= SECOND, "an estimate of the newest data")
        return self.fresh()

    def fresh(self):
        """An estimate that was published after this call began."""
        self.ros.spin(0.1)
        self.messages.clear()
        self.ros.until(lambda: len(self.messages) > 1, "a new estimate")
        return self.estimate

    def health(self, part, holds=lambda status, values: True):
        """The next diagnostic status of `inputs` or `estimate` for which `holds`, and its values."""
        name = f"{self._name}: {part}"
        self._diagnostics.clear()

        def found():
            statuses = [status for array in self._diagnostics for status in array.status if status.name == name]
            pairs = [(status, _values(status)) for status in statuses]
            return next((pair for pair in reversed(pairs) if holds(*pair)), None)

        return self.ros.until(found, f"the diagnostics of {name}")
