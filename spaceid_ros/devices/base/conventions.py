"""The conventions that a device's messages can have, and how each is turned into ours.

Every mend of a sensor is linear, in a quaternion too. So one matrix serves a sample on its way in, and a whole
recording whose conventions are being searched.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import combinations, permutations, product
from math import pi
from typing import Any, NamedTuple

import numpy as np

from spaceid_ros.errors import InputError, unknown
from spaceid_ros.model.spatial import EYE, Array, skew, to_quaternion
from spaceid_ros.schema import setting

UNMEASURED_VARIANCE = 999.0  # drivers mark an unused axis with anything from here to the largest float
SAME_AXES = "x y z"
FRD = "x -y -z"
USUAL, UNUSUAL, RARE = 0, 1, 2  # of slips that explain the data equally well, the most usual is named first
Mender = Callable[[Any], Any]  # takes a sample as it came, and returns it in our conventions


class Unit(NamedTuple):
    """A unit's size in SI units, and its name in words."""

    size: float
    words: str


UNITS = {
    "m": Unit(1.0, "metres"),
    "cm": Unit(0.01, "centimetres"),
    "mm": Unit(0.001, "millimetres"),
    "rad": Unit(1.0, "radians"),
    "deg": Unit(pi / 180, "degrees"),
    "rad/s": Unit(1.0, "radians a second"),
    "deg/s": Unit(pi / 180, "degrees a second"),
    "rpm": Unit(pi / 30, "revolutions a minute"),
    "T": Unit(1.0, "tesla"),
    "gauss": Unit(1e-4, "gauss"),
    "uT": Unit(1e-6, "microtesla"),
    "nT": Unit(1e-9, "nanotesla"),
}
LENGTHS = ("m", "mm", "cm")
RATES = ("rad/s", "deg/s", "rpm")
_ORDERS = {
    "xyzw": "in ROS's order x, y, z, w",
    "wxyz": "in the order w, x, y, z, with the scalar first",
    "yzwx": "in the order y, z, w, x, as when x, y, z, w is passed to code that expects the scalar first",
}
_KNOWN_AXES = {
    SAME_AXES: "the axes of its frame",
    FRD: "forward-right-down (FRD) axes, as an autopilot's are, or upside down",
    "z -x -y": "optical axes (z forward, x right, y down), and not in those of its frame",
    "-y -z x": "forward-left-up axes, although its frame is an optical one",
}


class Convention(NamedTuple):
    """One slip that a device can have."""

    text: str  # a sentence without its full stop
    key: str  # of the setting in its section that mends it
    value: Any
    rarity: int = USUAL


class Mend(NamedTuple):
    """What turns a channel's numbers into ours."""

    matrix: Array  # 3 × 3, or 4 × 4 for a quaternion
    errors: Array  # 3 × 3: the same for the errors that its variances describe

    @classmethod
    def of_vector(cls, axes: str, unit: str = "m") -> "Mend":
        """Return the mend of a vector."""
        matrix = UNITS[unit].size * axes_matrix(axes)
        return cls(matrix, matrix)

    @classmethod
    def of_quaternion(cls, order: str, inverse: bool, parent: str, child: str, errors: str) -> "Mend":
        """Return the mend of a rotation R from `child` axes to `parent` axes, which becomes P R Cᵀ."""
        terms = np.eye(4)[[order.index(term) for term in "xyzw"]]
        sense = np.diag([-1.0, -1.0, -1.0, 1.0]) if inverse else np.eye(4)
        turns = _product(axes_matrix(parent), 1) @ _product(axes_matrix(child).T, -1)
        return cls(turns @ sense @ terms, axes_matrix(errors))


def _product(rotation: Array, side: int) -> Array:
    """Return the matrix that multiplies a quaternion by that of a rotation: from the left for 1, the right for −1."""
    xyzw = to_quaternion(rotation)
    vector = xyzw[:3]
    return xyzw[3] * np.eye(4) + np.block([[side * skew(vector), vector[:, None]], [-vector, 0.0]])


@cache
def axes_matrix(axes: str) -> Array:
    """Return the matrix of a text such as `x -z y`, or zeros if it does not name each axis once."""
    words = axes.lower().replace(",", " ").split()
    if sorted(word.removeprefix("-") for word in words) != ["x", "y", "z"]:
        return 0 * EYE
    return np.array([EYE["xyz".index(word[-1])] * (-1 if word[0] == "-" else 1) for word in words])


def check_axes(key: str, axes: str, may_mirror: bool) -> None:
    """Raise `InputError` unless a setting names three axes."""
    handedness = np.linalg.det(axes_matrix(axes))
    if not handedness:
        raise InputError(f"Setting '{key}' must name x, y and z once each, as '{FRD}' does, not {axes!r}.")
    if handedness < 0 and not may_mirror:
        raise InputError(f"Setting '{key}' is '{axes}', a mirror image. An orientation needs right-handed axes.")


def axes_setting(whose: str) -> Any:
    """Declare the setting that says which of a message's axes are which."""
    return setting(SAME_AXES, f"The message's axes that are x, y and z of {whose}, such as `{FRD}`.")


def unit_setting(what: str, choices: tuple[str, ...]) -> Any:
    """Declare the setting of a unit."""
    return setting(choices[0], f"Unit of {what} as published. Noises in the settings stay in SI.", choices=choices)


def order_setting() -> Any:
    """Declare the setting of a quaternion's order."""
    return setting("xyzw", "The terms that the quaternion's fields x, y, z and w really hold.", choices=tuple(_ORDERS))


def inverse_setting() -> Any:
    """Declare the setting of a quaternion's sense."""
    return setting(False, "The quaternion is the inverse (conjugate) of ROS's.")


def other_units(subject: str, key: str, stated: str, choices: Sequence[str]) -> Iterator[Convention]:
    """Yield each unit but the stated one. `subject` ends in its verb."""
    for unit in choices:
        if unit != stated:
            yield Convention(f"{subject} in {UNITS[unit].words}", key, unit)


def other_axes(subject: str, stated: str, may_mirror: bool) -> Iterator[Convention]:
    """Yield each order and sign of three axes but the stated one."""
    for order, signs in product(permutations("xyz"), product(("", "-"), repeat=3)):
        axes = " ".join(map(str.__add__, signs, order))
        matrix = axes_matrix(axes)
        if (matrix == axes_matrix(stated)).all() or not (may_mirror or np.linalg.det(matrix) > 0):
            continue
        changed = [name for name, word in zip("xyz", axes.split(), strict=True) if word != name]
        if axes in _KNOWN_AXES:
            yield Convention(f"{subject} reads in {_KNOWN_AXES[axes]}", "axes", axes, USUAL + (axes != SAME_AXES))
        elif order == tuple("xyz"):
            text = f"{subject} counts the other way on {' and '.join(changed)}"
            yield Convention(text, "axes", axes, USUAL if len(changed) == 1 else UNUSUAL)
        else:
            text = f"{subject} has its axes in another order: its {', '.join(axes.split())} are the frame's x, y, z"
            yield Convention(text, "axes", axes, RARE)


def other_quaternions(subject: str, order: str, inverse: bool) -> Iterator[Convention]:
    """Yield each order of a quaternion's terms but the stated one, and its other sense."""
    for other, words in _ORDERS.items():
        if other != order:
            yield Convention(f"{subject}'s quaternion is {words}", "quaternion", other, USUAL + (other == "yzwx"))
    sense = "ROS's own, and not its inverse" if inverse else "the inverse (conjugate) of ROS's"
    yield Convention(f"{subject}'s quaternion is {sense}", "inverse", not inverse)


def other_wirings(
    noun: str, names: Sequence[str], reversed_names: Sequence[str], swapped: Sequence[str]
) -> Iterator[Convention]:
    """Yield each of these joints or links reversed, all of them reversed, and each two swapped."""
    for name in names:
        toggled = sorted({*reversed_names} ^ {name})
        sense = "is not reversed" if name in reversed_names else "is reversed: it counts the other way than in the URDF"
        yield Convention(f"The {noun} '{name}' {sense}", "reversed", toggled)
    if len(names) > 2 and not reversed_names:
        text = f"Every {noun} is reversed: each counts the other way than in the URDF"
        yield Convention(text, "reversed", list(names), UNUSUAL)
    for first, second in combinations(sorted(set(names) - set(swapped)), 2):
        text = f"The {noun}s '{first}' and '{second}' are swapped"
        yield Convention(text, "swapped", [*swapped, first, second], UNUSUAL)


def wiring(
    section: str, known: Sequence[str], reversed_names: Sequence[str], swapped: Sequence[str]
) -> dict[str, tuple[str, float]]:
    """Return, for each known name in a message, the name that it stands for and its sign."""
    for key, names in (("reversed", reversed_names), ("swapped", swapped)):
        for name in set(names) - set(known):
            raise unknown(f"name in '{section}.{key}':", name, known)
    if len(swapped) % 2 or len(set(swapped)) < len(swapped):
        raise InputError(f"Setting '{section}.swapped' must list pairs of names, and each name once.")
    meant = {name: name for name in known} | {name: swapped[index ^ 1] for index, name in enumerate(swapped)}
    return {name: (true, -1.0 if true in reversed_names else 1.0) for name, true in meant.items()}


def sample_mender(mends: Sequence[Mend]) -> Mender | None:
    """Return what mends a sensor's sample that has these channels, or None if there is nothing to mend."""
    if all(np.array_equal(each.matrix, np.eye(len(each.matrix))) for each in mends):
        return None
    # Only the entries that are not zero take part, so that an axis that is not a number spoils no other.
    rows = [[[(at, row[at]) for at in np.flatnonzero(row).tolist()] for row in each.matrix.tolist()] for each in mends]
    sources = [3 * index + at for index, each in enumerate(mends) for at in abs(each.errors).argmax(axis=1).tolist()]
    factors = [factor for each in mends for factor in np.square(each.errors).sum(axis=1).tolist()]

    def mended(sample: Any) -> Any:
        vectors = [
            tuple(sum(factor * vector[at] for at, factor in row) for row in matrix)
            for matrix, vector in zip(rows, sample[2:-1], strict=True)
        ]
        if (given := sample.variance) is None:
            return type(sample)(sample.stamp, sample.frame, *vectors)
        stated = [-1.0 if given[at - at % 3] == -1 else given[at] for at in sources]  # a leading −1 marks all three
        pairs = zip(stated, factors, strict=True)
        variance = [each * factor if 0 <= each < UNMEASURED_VARIANCE else each for each, factor in pairs]
        return type(sample)(sample.stamp, sample.frame, *vectors, variance)

    return mended
