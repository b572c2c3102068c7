"""What holds for the samples of all devices. Stamps are integer nanoseconds, and quaternions are xyzw."""

from typing import Any, NamedTuple

from spaceid_ros.devices import DEVICES
from spaceid_ros.devices.base.device import Sample
from spaceid_ros.devices.base.fields import SECOND, Floats
from spaceid_ros.errors import InputError

__all__ = ["HELD", "SECOND", "Floats", "Sample", "StaticFrame", "check_shape"]


class StaticFrame(NamedTuple):
    """The fixed pose of `frame` in `parent`, from `/tf_static`."""

    stamp: int
    frame: str
    parent: str
    position: Floats
    xyzw: Floats


def _lengths(kind: Any) -> list[tuple[int, int | None]]:
    """Return the place of each vector in a class of samples, and its length or None for any."""
    vectors = [field for field in kind._fields[1:] if kind.__annotations__[field] is not str]
    special = {"xyzw": 4, "variance": 3 * (len(vectors) - 1)}
    return [(kind._fields.index(field), None if "names" in vectors else special.get(field, 3)) for field in vectors]


_LISTS = tuple, list
_KINDS = (*(kind for device in DEVICES for kind in device.sample_types), StaticFrame)
_LENGTHS = {kind: _lengths(kind) for kind in _KINDS}
# The classes of the samples that stand until they are replaced, however old they are.
HELD = frozenset([*(kind for device in DEVICES if device.holds for kind in device.sample_types), StaticFrame])


def check_shape(sample: Any) -> None:
    """Raise `InputError` unless this is a sample whose vectors each have the right length."""
    kind = type(sample)
    if kind not in _LENGTHS:
        raise InputError(f"A {kind.__name__} is no sample. Valid choices: {', '.join(k.__name__ for k in _LENGTHS)}.")
    for place, length in _LENGTHS[kind]:
        vector = sample[place]
        if (type(vector) in _LISTS or _is_list(vector)) and (length is None or length == len(vector)):
            continue
        if (field := sample._fields[place]) == "variance" and vector is None:
            continue
        wanted = "a list" if length is None else f"{length} numbers"
        raise InputError(f"'{field}' of a {kind.__name__} must be {wanted}, not {vector!r}.")


def _is_list(vector: object) -> bool:
    return hasattr(vector, "__len__") and not isinstance(vector, str) and getattr(vector, "ndim", 1) == 1
