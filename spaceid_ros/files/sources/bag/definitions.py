"""Decoding a bag's messages, by the definitions that it carries or else by the standard ones.

`rosbags` is imported only for a message that needs it: that import takes as long as reading a minute's samples.
"""

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

from spaceid_ros.files.sources.bag.storage import Channel, decompressed, is_zstd
from spaceid_ros.signals.cdr import quickly_decoded

if TYPE_CHECKING:
    from rosbags.typesys.store import Typestore

_IDL_PART = "=" * 80 + "\nIDL: "
_SPARE_BYTES = (0, 4, 8, 12)  # a `JointState` has three arrays that may be empty


def type_name(channel: Channel) -> str:
    """Return a channel's type as ROS 2 names it. ROS 1's `sensor_msgs/Imu` is ROS 2's `sensor_msgs/msg/Imu`."""
    return channel.type_name.replace("/", "/msg/") if channel.type_name.count("/") == 1 else channel.type_name


@cache
def standard_types(encoding: str = "cdr") -> "Typestore":
    """Return the standard messages of ROS 1 Noetic or of ROS 2 Jazzy."""
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS1_NOETIC if encoding == "ros1" else Stores.ROS2_JAZZY)


class Types:
    """Makes a function for each channel that decodes its messages, and raises on one that cannot be decoded."""

    def __init__(self) -> None:
        self._carried: dict[str, Typestore] = {}  # by encoding; quicker to make than the standard stores

    def decoder(self, channel: Channel) -> Callable[[bytes], Any]:
        """Return the function that turns a channel's bytes into a message."""
        store = self._store(channel)
        name = type_name(channel)
        if channel.encoding == "ros1":
            return lambda data: store.deserialize_ros1(data, name)
        return _CdrDecoder(store, name)

    def sample_decoder(self, channel: Channel) -> Callable[[bytes], Any]:
        """Return a function like that of `decoder`, whose messages may lack the fields that become no sample."""
        if channel.encoding == "ros1":
            return self.decoder(channel)
        name = type_name(channel)
        full_decoder = cache(lambda: self.decoder(channel))
        return lambda data: quickly_decoded(_unpacked(data), name) or full_decoder()(data)

    def cdr_encoder(self, channel: Channel) -> Callable[[bytes], bytes]:
        """Return a function that turns a channel's records into the bytes that ROS 2 sends."""
        if channel.encoding != "ros1":
            return _unpacked
        store = self._store(channel)
        name = type_name(channel)
        return lambda data: bytes(store.ros1_to_cdr(data, name))

    def _store(self, channel: Channel) -> "Typestore":
        from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

        if channel.encoding not in self._carried:
            self._carried[channel.encoding] = get_typestore(Stores.EMPTY)
        store = self._carried[channel.encoding]
        text = channel.definition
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


class _CdrDecoder:
    """Fast DDS's `rmw_serialize` leaves four spare bytes at the end for an empty array, which `rosbags` refuses."""

    def __init__(self, store: "Typestore", name: str) -> None:
        self._store = store
        self._name = name
        self._spare = 0  # in the last message, as is likely in the next

    def __call__(self, data: bytes) -> Any:
        from rosbags.serde import SerdeError

        data = _unpacked(data)
        for spare in (self._spare, *_SPARE_BYTES):
            try:
                message = self._store.deserialize_cdr(data[: len(data) - spare], self._name)
            except SerdeError:
                continue
            self._spare = spare
            return message
        raise SerdeError(self._name)


def _unpacked(data: bytes) -> bytes:
    """rosbag2 can compress each message by itself."""
    return decompressed("zstd", data) if is_zstd(data) else data
