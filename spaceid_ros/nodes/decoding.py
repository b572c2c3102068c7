"""Serialised messages to objects with a message's attributes."""

from typing import Any

from rclpy.serialization import deserialize_message

from spaceid_ros.signals.cdr import quickly_decoded


def decoded(data: bytes, kind: type) -> Any:
    """Decode a message of this class. What the quick readers cannot read is left to rclpy."""
    package = kind.__module__.partition(".")[0]
    return quickly_decoded(data, f"{package}/msg/{kind.__name__}") or deserialize_message(data, kind)
