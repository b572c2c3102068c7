"""What a topic holds, and what `spaceid check` finds in it."""

from array import array
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from spaceid_ros.devices.base.fields import SECOND
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array

ERROR = "error"
WARNING = "warning"
NOTE = "note"
_GAP = 0.35  # s: a silence is a gap if it is longer than this,
_GAP_PERIODS = 5  # and than this many periods
_USUAL_STEP = 0.4  # of the median step, by which one may differ and be neither a gap nor a repeat


class Finding(NamedTuple):
    """One line of `spaceid check`, and how grave it is."""

    level: str
    text: str


@dataclass
class Survey:
    """One topic. `stamps` are in order of receipt, and 0 where a message has none."""

    topic: str
    type_name: str
    received: "array[int]" = field(default_factory=lambda: array("q"))
    stamps: "array[int]" = field(default_factory=lambda: array("q"))
    frames: Counter[str] = field(default_factory=Counter)  # messages in each
    names: set[str] = field(default_factory=set)  # of a `JointState`
    positioned: set[str] = field(default_factory=set)  # those that came with a position
    widths: set[int] = field(default_factory=set)  # the lengths of a `Float64MultiArray`
    positions: set[tuple[float, ...]] = field(default_factory=set)  # up to two of a transform
    children: dict[str, "Survey"] = field(default_factory=dict)  # of `/tf`: each frame's transforms, as a topic
    facts: dict[str, Any] = field(default_factory=dict)  # what the devices have noted

    @property
    def frame(self) -> str:
        """The frame of most messages."""
        return self.frames.most_common(1)[0][0] if self.frames else ""

    @property
    def steps(self) -> Array:
        """The seconds from each message to the next, by stamp where there are stamps."""
        stamps = np.array(self.stamps)
        return np.diff(stamps[stamps > 0] if stamps.any() else np.array(self.received)) / SECOND

    @property
    def rate(self) -> float:
        """The rate in Hz, from the usual steps between stamps, with gaps and repeats left out."""
        steps = self.steps
        steps = steps[steps > 0]
        usual = steps[abs(steps / np.median(steps) - 1) < _USUAL_STEP] if len(steps) > 2 else steps
        return float(1 / usual.mean()) if len(usual) else 0.0

    @property
    def gaps(self) -> Array:
        """The length of each silence."""
        times = np.cumsum(self.steps)
        steps = np.diff(np.unique(np.r_[0.0, times]))
        return steps[steps > max(_GAP, _GAP_PERIODS / self.rate)] if self.rate else steps[:0]

    def ahead_of(self, other: "Survey") -> float | None:
        """Return by how many seconds the stamps lead those of `other` that were received at the same time."""
        if not (any(self.stamps) and any(other.stamps)):
            return None
        own, theirs = (np.array([each.received, each.stamps]) for each in (self, other))
        own = own[:, own[1] > 0]
        theirs = theirs[:, theirs[1] > 0]
        nearest = np.minimum(np.searchsorted(theirs[0], own[0]), theirs.shape[1] - 1)
        return float(np.median((own[1] - own[0]) - (theirs[1] - theirs[0])[nearest]) / SECOND)


class Inspection(NamedTuple):
    """What a device may need to know beside its own settings, to judge its topics."""

    robot: Robot
    identify: tuple[str, ...]
    on_table: bool
    surveys: Mapping[str, Survey]  # of the topics in use, by source
