"""The quick readers on a bag's messages, against `rosbags`. `test/nodes/test_decoding.py` holds them against rclpy."""

import struct
from dataclasses import replace

import pytest

from spaceid_ros.files.sources.bag import Bag
from spaceid_ros.files.sources.bag.writer import write_bag
from spaceid_ros.signals.cdr import quickly_decoded
from spaceid_ros.signals.messages import MessageReader
from spaceid_ros.sim.experiment import Simulation
from spaceid_ros.sim.scenarios import draw


@pytest.mark.parametrize("source", ["imu", "joints", "odometry"])
def test_a_whole_message_gives_the_same_samples_and_any_other_length_none(source, tmp_path):
    experiment = replace(draw("target", 0), duration=0.3)
    settings = experiment.settings()
    write_bag(tmp_path / "bag", Simulation(experiment, 0), settings)
    with Bag(tmp_path / "bag") as bag:
        topic = bag.require(settings.topics[source])
        kind = bag.topics[topic].type_name
        pairs = list(zip(bag.serialised([topic]), bag.messages([topic]), strict=True))
    reader = MessageReader(source, topic, kind, settings, print)
    assert len(pairs) > 2
    for (_, _, data), (_, _, message) in pairs:
        assert reader.read(quickly_decoded(data, kind), 1) == reader.read(message, 1)
        assert quickly_decoded(data + bytes(16), kind) is None  # another definition under the same name
        assert quickly_decoded(data[:-5], kind) is None


def test_a_message_that_is_cut_within_a_name_does_not_spoil_the_next():
    def encoded(*names):
        texts = b"".join(struct.pack("<I8s", 8, name) for name in names)
        return b"\0\1\0\0" + struct.pack("<iII4sI", 1, 0, 1, b"", len(names)) + texts + bytes(12)

    kind = "sensor_msgs/msg/JointState"
    assert quickly_decoded(encoded(b"finger1", b"finger2")[:-15], kind) is None
    assert quickly_decoded(encoded(b"finger1", b"finger2"), kind).name == ["finger1", "finger2"]
