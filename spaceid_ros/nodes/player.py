"""Plays the configured topics of a bag, with simulated time. It stands in where `ros2 bag play` cannot be used."""

import threading
import time
from typing import Any

from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock

from spaceid_ros.errors import InputError
from spaceid_ros.files.sources.bag import Bag
from spaceid_ros.nodes.base import SpaceidNode, run
from spaceid_ros.nodes.inputs import DEPTH
from spaceid_ros.nodes.outputs import message_class
from spaceid_ros.settings.node import PlayerOptions
from spaceid_ros.signals.samples import SECOND

# Played too where the bag has them, and whether each is latched.
ALSO_PLAYED = {"/robot_description": True, "/tf_static": True, "/tf": False}
_TICK = 0.01  # real seconds between two messages on /clock
_SETTLING = 0.3  # for subscribers to find the publishers, once the publishers have found them


class Player(SpaceidNode):
    """Publishes a bag's messages and the clock, from a thread of its own."""

    def __init__(self) -> None:
        super().__init__("spaceid_player", PlayerOptions)
        if not self.options.bag or not self.settings.topics:
            raise InputError("The player needs 'bag', and settings that name the topics to play.")
        self._clock_publisher = self.create_publisher(Clock, "/clock", 10)
        self._thread = threading.Thread(target=self._run, name="player", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop playing, and wait for the thread."""
        self.finish()
        self._thread.join()

    def _run(self) -> None:
        try:
            with Bag(self.options.bag) as bag:
                self._play(bag)
                for warning in bag.warnings:
                    self.get_logger().warning(warning)
        except BaseException as error:
            self.finish(error)
        self.finish()

    def _play(self, bag: Bag) -> None:
        sensors = {}
        for topic in self.settings.topics.values():
            name = bag.require(bag.find(self.resolve_topic_name(topic)) or topic)
            if name not in sensors:  # one topic may serve as two inputs
                sensors[name] = self._publisher(bag, name, topic, latched=False)
        publishers = dict(sensors)
        for topic, latched in ALSO_PLAYED.items():
            if (found := bag.find(topic)) is not None and found not in sensors:
                try:
                    publishers[found] = self._publisher(bag, found, topic, latched)
                except InputError as error:
                    self.get_logger().warning(str(error))
        for name, _, data in bag.serialised(topic for topic, latched in ALSO_PLAYED.items() if latched):
            if name in publishers:  # first, since a subscriber may be waiting for its URDF
                publishers[name].publish(data)

        deadline = time.monotonic() + self.options.wait
        while not all(each.get_subscription_count() for each in sensors.values()) and time.monotonic() < deadline:
            if self.finishing:
                return
            time.sleep(_TICK)
        self.get_logger().info(f"Playing {(bag.end - bag.start) / SECOND:.1f} s of '{bag.path}'.")
        self._started = time.monotonic() + _SETTLING
        self._ticked = -_TICK
        for name, received, data in bag.serialised(n for n in publishers if not ALSO_PLAYED.get("/" + n.lstrip("/"))):
            self._advance(bag.start, received)
            if self.finishing:
                return
            publishers[name].publish(data)
        for publisher in sensors.values():
            publisher.wait_for_all_acked(Duration(seconds=2))

    def _publisher(self, bag: Bag, name: str, topic: str, latched: bool) -> Any:
        try:
            kind = message_class(bag.topics[name].type_name)
        except (ImportError, AttributeError, ValueError):
            raise InputError(f"'{name}' cannot be played: {bag.topics[name].type_name} is not installed.") from None
        durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        return self.create_publisher(kind, topic, QoSProfile(depth=DEPTH, durability=durability))

    def _advance(self, start: int, until: int) -> None:
        """Run the clock up to the bag's time `until`."""
        due = (until - start) / SECOND / self.options.rate
        while not self.finishing:
            elapsed = time.monotonic() - self._started
            if elapsed - self._ticked >= _TICK:
                message = Clock()
                self._ticked = elapsed
                now = start + round(min(elapsed, due) * self.options.rate * SECOND)
                message.clock.sec, message.clock.nanosec = divmod(now, SECOND)
                self._clock_publisher.publish(message)
            if elapsed >= due:
                return
            time.sleep(min(due - elapsed, _TICK))


def main() -> int:
    """Run the node, and return its exit status."""
    return run(Player)
