"""Samples published as the standard messages."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile

from spaceid_ros.errors import InputError
from spaceid_ros.signals.messages import CONVERTERS
from spaceid_ros.signals.outgoing import to_messages
from spaceid_ros.signals.samples import Sample


def message_class(type_name: str) -> Any:
    """Return the class of a name such as `sensor_msgs/msg/Imu`.

    Raises ImportError or AttributeError if there is none.
    """
    module, _, name = type_name.replace("/", ".").rpartition(".")
    return getattr(import_module(module), name)


def resolved_topic(node: Node, topic: str) -> str:
    """Return the topic's full name, after namespace and remapping. Raises `InputError` where it is not a valid name."""
    try:
        return node.resolve_topic_name(topic)
    except Exception:  # rclpy's class for this is private
        raise InputError(f"'{topic}' is not a valid topic name. Use letters, digits, '_' and '/'.") from None


def filled(message: Any, fields: Mapping[str, Any]) -> Any:
    """Return `message`, with these nested fields set."""
    for name, value in fields.items():
        if isinstance(value, dict):
            filled(getattr(message, name), value)
        else:
            setattr(message, name, value)
    return message


class SamplePublisher:
    """Publishes samples on `topics`, given by source as in `Settings.topics`. Other sources are passed over."""

    def __init__(self, node: Node, topics: Mapping[str, str], qos: QoSProfile | int = 1000) -> None:
        self.publishers = {
            source: node.create_publisher(message_class(next(iter(CONVERTERS[source]))), topic, qos)
            for source, topic in topics.items()
        }

    @property
    def heard(self) -> bool:
        """Whether every topic has a subscriber."""
        return all(publisher.get_subscription_count() for publisher in self.publishers.values())

    def publish(self, samples: Iterable[Sample]) -> None:
        """Publish some samples. A pose and its twist must come in the same call."""
        for outgoing in to_messages(samples):
            if publisher := self.publishers.get(outgoing.source):
                publisher.publish(filled(publisher.msg_type(), outgoing.fields))
