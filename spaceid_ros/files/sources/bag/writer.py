"""Samples saved as a ROS 2 bag."""

import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype

from spaceid_ros.errors import InputError
from spaceid_ros.files.sources.bag.definitions import standard_types
from spaceid_ros.files.sources.bag.storage import ForwardClock
from spaceid_ros.files.text import check_writable
from spaceid_ros.settings import Settings
from spaceid_ros.signals.outgoing import to_messages
from spaceid_ros.signals.samples import Sample


def check_new_bag(path: Path) -> None:
    """Raise `InputError` if no new bag can be written here, which is better known before long work."""
    if path.exists() or path.is_symlink():
        raise InputError(f"'{path}' exists already, and a bag is never overwritten. Choose another name.")
    check_writable(path)


def write_bag(path: str | Path, samples: Iterable[Sample], settings: Settings) -> None:
    """Write the folder `path` in MCAP, whole or not at all. Samples keep their order; a source needs a topic."""
    from rosbags.rosbag2 import StoragePlugin, Writer  # slow to import, and readers do not need it

    path = Path(path)
    store = standard_types()
    topics = settings.topics
    forward = ForwardClock()
    check_new_bag(path)
    connections = {}
    try:
        with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as folder:
            with Writer(Path(folder, path.name), version=8, storage_plugin=StoragePlugin.MCAP) as writer:
                for source, name, stamp, fields in to_messages(samples):
                    if source not in topics:
                        continue
                    if source not in connections:
                        connections[source] = writer.add_connection(
                            "/" + topics[source].lstrip("/"), name, typestore=store
                        )
                    writer.write(
                        connections[source], forward(stamp), store.serialize_cdr(build_message(name, fields), name)
                    )
            check_new_bag(path)
            Path(folder, path.name).rename(path)
    except OSError as error:
        raise InputError(f"Cannot write '{path}': {error.strerror}.") from None


def build_message(type_name: str, fields: Mapping[str, Any], encoding: str = "cdr") -> Any:
    """Return a `rosbags` message with these nested fields. The others are zero or empty."""
    store = standard_types(encoding)
    values = {
        name: _value(node, detail, fields.get(name), encoding) for name, (node, detail) in store.fielddefs[type_name][1]
    }
    return store.types[type_name](**values)


def _value(node: Nodetype, detail: Any, given: Any, encoding: str) -> Any:
    if node == Nodetype.NAME:
        return build_message(detail, given or {}, encoding)
    if node == Nodetype.BASE:
        return given if given is not None else "" if detail[0] == "string" else 0
    item, length = detail
    items = given if given is not None else [None] * (length if node == Nodetype.ARRAY else 0)
    if item[0] == Nodetype.NAME or item[1][0] == "string":
        return [_value(item[0], item[1], each, encoding) for each in items]
    return np.zeros(len(items), item[1][0]) if given is None else np.array(given, item[1][0])
