"""The quick readers of serialised messages, against rclpy's own encoder and decoder."""

import struct

import numpy as np
import pytest

pytest.importorskip("spaceid_ros.msg")

from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Imu, JointState

from spaceid_ros.nodes.decoding import decoded
from spaceid_ros.nodes.outputs import message_class
from spaceid_ros.settings import Settings
from spaceid_ros.signals.messages import CONVERTERS, MessageReader

pytestmark = pytest.mark.nodes

USES = [
    (source, name)
    for source, types in CONVERTERS.items()
    for name in types
    if not name.endswith(("MultiArray", "TFMessage"))
    if (source, name) != ("magnetorquers", "geometry_msgs/msg/WrenchStamped")  # which refuses a random torque
]


def randomised(message, rng):
    """Texts of any length, so that every alignment occurs; sequences that may be empty; some values not finite."""

    def text():
        return "".join(rng.choice(list("ab/ä_"), rng.integers(10)))

    def floats(count):
        return np.where(rng.random(count) < 0.05, rng.choice([np.nan, np.inf, 0.0]), rng.normal(size=count)).tolist()

    makers = {
        "string": text,
        "double": lambda: floats(1)[0],
        "int32": lambda: int(rng.integers(-(2**31), 2**31)),
        "uint32": lambda: int(rng.integers(2**32)),
        "double[9]": lambda: floats(9),
        "double[36]": lambda: floats(36),
        "sequence<string>": lambda: [text() for _ in range(rng.integers(4))],
        "sequence<double>": lambda: floats(rng.integers(3)),
    }
    for name, kind in message.get_fields_and_field_types().items():
        setattr(message, name, makers[kind]() if kind in makers else randomised(getattr(message, name), rng))
    return message


@pytest.mark.parametrize(("source", "type_name"), USES)
def test_the_samples_are_those_of_rclpys_message(source, type_name):
    kind, rng = message_class(type_name), np.random.default_rng(0)
    reader = MessageReader(source, "topic", type_name, Settings(), print)
    for _ in range(300):
        data = serialize_message(randomised(kind(), rng))
        ours, theirs = decoded(data, kind), deserialize_message(data, kind)
        assert isinstance(ours, kind) == (kind not in (Imu, JointState, Odometry))
        assert repr(reader.read(ours, 1)) == repr(reader.read(theirs, 1))


def test_a_big_endian_message_is_left_to_rclpy():
    data = b"\0\0\0\0" + struct.pack(">iII4sII4sIdII", 7, 8, 4, b"hub", 1, 4, b"arm", 1, 0.25, 0, 0)
    message = decoded(data, JointState)
    assert (message.header.stamp.sec, message.name, list(message.position)) == (7, ["arm"], [0.25])


@pytest.mark.parametrize("kind", [Imu, JointState, Odometry])
def test_a_message_that_is_cut_short_gives_no_values(kind):
    data = serialize_message(randomised(kind(), np.random.default_rng(1)))
    with pytest.raises(RuntimeError, match="deserialize"):
        decoded(data[: len(data) // 2], kind)
