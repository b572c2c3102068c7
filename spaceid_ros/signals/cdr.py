"""Decodes the messages that some device has a quick reader for."""

import struct
from types import SimpleNamespace as Fields

from spaceid_ros.devices import DEVICES
from spaceid_ros.devices.base.cdr import Cursor

_LITTLE_ENDIAN_CDR = b"\x00\x01"
_MOST_PADDING = 15  # bytes: up to three of alignment, and four from Fast DDS for each of three empty arrays
_READERS = {type_name: read for device in DEVICES for type_name, read in device.quick.items()}


def quickly_decoded(data: bytes, type_name: str) -> Fields | None:
    """Return an object with the message's attributes; None for another type or encoding, or bytes that do not parse."""
    if (read := _READERS.get(type_name)) and data.startswith(_LITTLE_ENDIAN_CDR):
        cursor = Cursor(data)
        try:
            message = read(cursor)
        except (struct.error, ValueError):
            return None
        if cursor.unread <= _MOST_PADDING:
            return message
    return None
