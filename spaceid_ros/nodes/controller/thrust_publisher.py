"""Thruster commands, in the message type that their driver takes."""

import time
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Vector3, WrenchStamped
from rclpy.event_handler import PublisherEventCallbacks
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from spaceid_ros.control.controller import Controller
from spaceid_ros.errors import InputError
from spaceid_ros.model.spatial import Array, cross
from spaceid_ros.nodes.base import SpaceidNode
from spaceid_ros.nodes.outputs import resolved_topic
from spaceid_ros.signals.samples import SECOND

# An estimator or a recorder takes whatever type is published. So any other type than the default shows a driver.
_TYPES = {"Float64MultiArray": Float64MultiArray, "WrenchStamped": WrenchStamped, "JointState": JointState}
_DEFAULT_TYPE = "JointState"
_QOS = QoSProfile(depth=20, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_SEARCH_PERIOD = 0.2  # real seconds
_DISCOVERY_TIME = 4.0  # real seconds in which a running driver is found: Fast DDS announces it every three
_REFRESH_PERIOD = SECOND // 10  # after which a thrust is sent again, for a driver that lost it or has a watchdog


class ThrustPublisher:
    """Publishes on `topic` when the thrust changes, and again while it stands, even at zero."""

    def __init__(self, node: SpaceidNode, controller: Controller, topic: str) -> None:
        self._node = node
        self._controller = controller
        self._settings = node.settings.thrusters
        self._names = controller.thruster_names
        self._topic = resolved_topic(node, topic)
        self._publisher: Any = None
        self._thrust = np.zeros(len(self._names))
        self._stamp = 0  # of the last message
        self._started = time.monotonic()
        self._check_settings()
        if node.settings.controller.thruster_type == "auto":
            node.every(_SEARCH_PERIOD, self._follow_driver)
        else:
            self._advertise(node.settings.controller.thruster_type)

    @property
    def listeners(self) -> int:
        """How many subscribers get the commands."""
        return self._publisher.get_subscription_count() if self._publisher else 0

    def stop(self) -> None:
        """Turn all thrusters off. Nothing is sent while the driver's type is still being looked for."""
        self._thrust = np.zeros(len(self._names))
        if self._publisher is not None:
            self._send(max(self._node.get_clock().now().nanoseconds, self._stamp + 1))

    def publish(self, thrust: Array, stamp: int) -> None:
        """Publish a thrust, which is in newtons and in the order of `thrusters.names`."""
        if (thrust == self._thrust).all() and abs(stamp - self._stamp) < _REFRESH_PERIOD:
            return
        if self._publisher is None:
            self._advertise(self._wanted_type() or _DEFAULT_TYPE)
        self._thrust = thrust.copy()
        self._send(stamp)

    def _check_settings(self) -> None:
        scale = self._settings.scale
        if len(scale) not in (1, len(self._names)) or min(scale) <= 0:
            raise InputError(
                f"'thrusters.scale' needs one value above zero, or one for each of the {len(self._names)} links in "
                f"'thrusters.names', not {list(scale)}."
            )
        try:
            self._base_to_wrench_frame()
        except KeyError:
            raise InputError(f"'thrusters.frame' must be a link of the URDF, not '{self._settings.frame}'.") from None

    def _wanted_type(self) -> str | None:
        subscribers = self._node.get_subscriptions_info_by_topic(self._topic)
        wanted = {subscriber.topic_type.rpartition("/")[2] for subscriber in subscribers}
        if wanted and wanted.isdisjoint(_TYPES):
            self._node.get_logger().warning(
                f"The subscriber of '{self._topic}' takes {', '.join(sorted(wanted))}, and will get no command. "
                f"Valid choices: {', '.join(_TYPES)}.",
                once=True,
            )
        return next((name for name in _TYPES if name in wanted), None)

    def _follow_driver(self) -> None:
        wanted = self._wanted_type()
        if self._publisher is None and (wanted or time.monotonic() - self._started > _DISCOVERY_TIME):
            self._advertise(wanted or _DEFAULT_TYPE)
        elif wanted not in (None, _DEFAULT_TYPE) and self._publisher.msg_type is not _TYPES[wanted]:
            self._advertise(wanted)

    def _advertise(self, type_name: str) -> None:
        if self._publisher is not None:
            self._node.destroy_publisher(self._publisher)
        # Through an event handler, the executor would keep the old publisher alive, and DDS would refuse the new type.
        no_events = PublisherEventCallbacks(use_default_callbacks=False)
        self._publisher = self._node.create_publisher(_TYPES[type_name], self._topic, _QOS, event_callbacks=no_events)
        self._node.get_logger().info(f"Thruster commands go to '{self._topic}' as {type_name}.")

    def _send(self, stamp: int) -> None:
        self._stamp = stamp
        kind = self._publisher.msg_type
        if kind is Float64MultiArray:
            self._publisher.publish(Float64MultiArray(data=(self._thrust / self._settings.scale).tolist()))
            return
        if kind is JointState:
            message = JointState(name=list(self._names), effort=self._thrust.tolist())
        else:
            message = self._wrench()
        message.header.stamp = Time(sec=stamp // SECOND, nanosec=stamp % SECOND)
        self._publisher.publish(message)

    def _base_to_wrench_frame(self) -> Array:
        frame = self._settings.frame
        return np.linalg.inv(self._controller.model.transform_to_base(frame)) if frame else np.eye(4)

    def _wrench(self) -> WrenchStamped:
        """The thrusters' net force and torque, about the origin and in the axes of `thrusters.frame` or the base."""
        model = self._controller.model
        mounts = self._base_to_wrench_frame() @ np.array([model.transform_to_base(name) for name in self._names])
        forces = mounts[:, :3, 2] * self._thrust[:, None]
        message = WrenchStamped()
        message.header.frame_id = self._settings.frame or self._node.settings.base_link
        message.wrench.force = _vector(forces.sum(axis=0))
        message.wrench.torque = _vector(cross(mounts[:, :3, 3], forces).sum(axis=0))
        return message


def _vector(values: Array) -> Vector3:
    return Vector3(x=float(values[0]), y=float(values[1]), z=float(values[2]))
