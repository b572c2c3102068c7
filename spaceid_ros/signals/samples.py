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


def _lengths(kind: Any) -> list[tuple[str, int | None]]:
    """Return the length of each vector of a class of samples, or None for any."""
    vectors = [field for field in kind._fields[1:] if kind.__annotations__[field] is not str]
    special = {"xyzw": 4, "variance": 3 * (len(vectors) - 1)}
    return [(field, None if "names" in vectors else special.get(field, 3)) for field in vectors]


_KINDS = (*(kind for device in DEVICES for kind in device.sample_types), StaticFrame)
_LENGTHS = {kind: _lengths(kind) for kind in _KINDS}
# The classes of the samples that stand until they are replaced, however old they are.
HELD = frozenset([*(kind for device in DEVICES if device.holds for kind in device.sample_types), StaticFrame])


def check_shape(sample: Sample) -> None:
    """Raise `InputError` unless this is a sample whose vectors each have the right length."""
    kind = type(sample)
    if kind not in _LENGTHS:
        raise InputError(f"A {kind.__name__} is no sample. Valid choices: {', '.join(k.__name__ for k in _LENGTHS)}.")
    for field, length in _LENGTHS[kind]:
        vector = getattr(sample, field)
        if (vector is None and field == "variance") or (_is_list(vector) and length in (None, len(vector))):
            continue
        wanted = "a list" if length is None else f"{length} numbers"
        raise InputError(f"'{field}' of a {kind.__name__} must be {wanted}, not {vector!r}.")


def _is_list(vector: object) -> bool:
    if type(vector) in (tuple, list):
        return True
    return not isinstance(vector, str) and hasattr(vector, "__len__") and getattr(vector, "ndim", 1) == 1
