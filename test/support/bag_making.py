"""Bags in every container, written by `rosbags`, with full control over what is in them."""

from rosbags import rosbag1, rosbag2

from spaceid_ros.files.sources.bag.definitions import standard_types
from spaceid_ros.files.sources.bag.writer import build_message
from spaceid_ros.signals.samples import SECOND

IMU, ARRAY, TEXT = "sensor_msgs/msg/Imu", "std_msgs/msg/Float64MultiArray", "std_msgs/msg/String"
START, STEP = 1_700_000_000 * SECOND, SECOND // 100
CONTAINERS = ["mcap", "mcap-storage", "mcap-file", "sqlite3", "sqlite3-message", "ros1", "ros1-lz4", "ros1-bz2"]


def imu(index, stamp=None, topic="/imu", received=None):
    """An entry for `make_bag`, whose x rate is its index."""
    received = START + index * STEP if received is None else received
    time = dict(zip(("sec", "nanosec"), divmod(received if stamp is None else stamp, SECOND), strict=True))
    return topic, IMU, received, {"header": {"stamp": time}, "angular_velocity": {"x": float(index)}}


def make_bag(folder, entries, container="mcap"):
    """The bag and its data file, from (topic, type, time of receipt, fields or raw bytes or None for no message)."""
    kind, _, packing = container.partition("-")
    if kind == "ros1":
        path, encoding = folder / "bag.bag", "ros1"
        writer = rosbag1.Writer(path)
        if packing:
            writer.set_compression(writer.CompressionFormat[packing.upper()])
        writer.chunk_threshold = 20_000
    else:
        path, encoding = folder / "bag", "cdr"
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[kind.upper()])
        writer.set_compression(rosbag2.CompressionMode[packing.upper() or "NONE"], rosbag2.CompressionFormat.ZSTD)
    store, connections = standard_types(encoding), {}
    with writer:
        for topic, name, received, content in entries:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, name, typestore=store)
            if isinstance(content, dict):
                content = getattr(store, f"serialize_{encoding}")(build_message(name, content, encoding), name)
            if content is not None:
                writer.write(connections[topic], received, content)
    return path, path if kind == "ros1" else next(each for each in path.iterdir() if each.suffix != ".yaml")


def indices(bag):
    return [round(message.angular_velocity.x) for _, _, message in bag.messages(["/imu"])]
