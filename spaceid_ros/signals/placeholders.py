"""Numbers that stand where a driver has put no reading: zeros from a second publisher, and fields never filled."""

from spaceid_ros.devices.joints import JointSample
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.samples import SECOND, Floats

_JUMP = 0.05  # rad or m: more than any encoder's noise,
_QUICKEST = 10.0  # and per second, more than any joint's speed
_RETURNS = 3  # from zero to where the joints were. A simulator that is reset makes one.
_MOST_PUBLISHERS = 100  # that are remembered
_CHANGES = 3  # of the rest of a message, while a field stays zero, before that field is left out,
_CHANGES_TO_WARN = 50  # and before it is named, since an ideal robot may start without a spin


class IdleJointPublisher:
    """Finds the messages of a publisher that sends zeros for joints that another one reads."""

    def __init__(self, log: FaultLog) -> None:
        self._log = log
        self._last: dict[str, JointSample] = {}  # of each publisher, by the first joint that it names
        self._has_dropped = False
        self._returns = 0

    def sent(self, sample: JointSample) -> bool:
        """Say whether a message is all zeros, which some joint cannot have reached since its last reading."""
        if any(sample.position):
            if len(sample.names) and (sample.names[0] in self._last or len(self._last) < _MOST_PUBLISHERS):
                self._last[sample.names[0]] = sample
            if self._has_dropped:
                self._has_dropped = False
                self._returns += 1
                if self._returns == _RETURNS:
                    self._log.warn("A second publisher on the joints' topic sends zeros, which are left out. Stop it.")
            return False
        if any(sample.velocity) or not len(sample.position):
            return False
        is_idle = any(
            name in sample.names and abs(position) > _JUMP + _QUICKEST * abs(sample.stamp - last.stamp) / SECOND
            for last in self._last.values()
            for name, position in zip(last.names, last.position, strict=False)
        )
        self._has_dropped |= is_idle
        self._log.count("invalid", is_idle)
        return is_idle


class UnfilledFields:
    """Finds the vector of a sample that has always been exactly zero, while the others changed."""

    def __init__(self, labels: list[str], log: FaultLog) -> None:
        self._labels = labels
        self._log = log
        self.suspects = list(range(len(labels)))  # once there are none, nothing more need be asked
        self._last: list[tuple[float, ...]] = []
        self._changes = 0

    def among(self, fields: tuple[Floats, ...]) -> list[int]:
        """Return which of one more sample's vectors must be left out."""
        self.suspects = [index for index in self.suspects if not any(fields[index])]
        values = [tuple(each) for each in fields]
        self._changes += values != self._last
        self._last = values
        for index in self.suspects if self._changes == _CHANGES_TO_WARN else ():
            self._log.warn(f"The {self._labels[index]} is exactly zero, as if it were never filled in. It is left out.")
        return self.suspects if self._changes >= _CHANGES else []
