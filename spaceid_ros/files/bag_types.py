"""Decoding a bag's messages, by the definitions that it carries or else by the standard ones."""

from collections.abc import Callable
from functools import cache
from typing import Any

from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from spaceid_ros.files.bag_storage import MAX_CHUNK_BYTES, ZSTD_MAGIC, Channel, decompressor

_IDL_PART = "=" * 80 + "\nIDL: "


def type_name(channel: Channel) -> str:
    """ROS 1's `sensor_msgs/Imu` is ROS 2's `sensor_msgs/msg/Imu`."""
    return channel.type_name.replace("/", "/msg/") if channel.type_name.count("/") == 1 else channel.type_name


@cache
def standard_types(encoding: str = "cdr") -> Typestore:
    return get_typestore(Stores.ROS1_NOETIC if encoding == "ros1" else Stores.ROS2_JAZZY)


class Types:
    """Makes a function for each channel that decodes its messages, and raises on one that cannot be decoded."""

    def __init__(self) -> None:
        self._carried: dict[str, Typestore] = {}  # by encoding; quicker to make than the standard stores

    def decoder(self, channel: Channel) -> Callable[[bytes], Any]:
        store, name = self._store(channel), type_name(channel)
        if channel.encoding == "ros1":
            return lambda data: store.deserialize_ros1(data, name)
        return lambda data: store.deserialize_cdr(_unpacked(data), name)

    def cdr_encoder(self, channel: Channel) -> Callable[[bytes], bytes]:
        """Like `decoder`, but to the bytes that ROS 2 sends."""
        if channel.encoding != "ros1":
            return _unpacked
        store, name = self._store(channel), type_name(channel)
        return lambda data: bytes(store.ros1_to_cdr(data, name))

    def _store(self, channel: Channel) -> Typestore:
        if channel.encoding not in self._carried:
            self._carried[channel.encoding] = get_typestore(Stores.EMPTY)
        store, text = self._carried[channel.encoding], channel.definition
        if not text.strip():
            return standard_types(channel.encoding)
        try:
            if _IDL_PART in text:
                for part in text.split(_IDL_PART)[1:]:
                    store.register(get_types_from_idl(part.partition("\n")[2]))
            else:
                store.register(get_types_from_msg(text, type_name(channel)))
            store.get_msgdef(type_name(channel))
        except Exception:  # the definition is damaged or incomplete
            return standard_types(channel.encoding)
        return store


def _unpacked(data: bytes) -> bytes:
    """rosbag2 can compress each message by itself."""
    return decompressor("zstd").decompress(data, MAX_CHUNK_BYTES) if data[:4] == ZSTD_MAGIC else data
