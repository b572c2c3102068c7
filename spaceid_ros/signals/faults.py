"""The record of what was wrong with the data."""

from collections import Counter

from spaceid_ros.devices import DEVICES
from spaceid_ros.devices.base.commanded import CommandedDevice

MAX_WARNINGS = 100  # that are kept, which bounds the memory
_NOUNS = [each.noun for each in DEVICES if isinstance(each, CommandedDevice)]
COUNTED = {
    "late": "samples that came after their time had been fitted",
    "reordered": "samples that came out of order and were put in place",
    "repeated": "samples that repeated a stamp",
    "invalid": "values that were not finite, or absurd",
    "off_clock": "samples stamped far from all others",
    "overflow": "samples over the rate limit",
    "other_frame": "samples in another frame than their topic's usual one",
    "resent": "readings that were sent again under a new stamp, or stuck",
    "lost": "poses that were the identity, as for lost tracking",
    "clipped": "readings at the end of a sensor's range",
    **{f"unknown_{noun}": f"commands for a {noun} that the robot lacks" for noun in _NOUNS},
    "outliers": "readings gated as outliers",
    "gaps": "gaps bridged",
    "time_jumps": "steps back in time",
    "impulses": "unexplained jumps in the motion",
    "changes": "captures or releases noticed",
}


class FaultLog:
    """Counts by kind (the keys of `COUNTED`), and warnings that are each given once."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.warnings: list[str] = []

    def count(self, kind: str, number: int = 1) -> None:
        """Add to the count of one kind of fault."""
        if number:
            self.counts[kind] += int(number)

    def warn(self, text: str) -> None:
        """Keep a warning, once, while there is room."""
        if text not in self.warnings and len(self.warnings) < MAX_WARNINGS:
            self.warnings.append(text)
