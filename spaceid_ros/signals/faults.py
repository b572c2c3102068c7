"""The record of what was wrong with the data."""

from collections import Counter

MAX_WARNINGS = 100
COUNTED = {
    "late": "arrived after their time had been fitted",
    "reordered": "arrived out of order and were put in place",
    "repeated": "repeated a stamp",
    "invalid": "held values that are not finite, or absurd",
    "off_clock": "were stamped far from all others",
    "overflow": "exceeded the rate limit",
    "other_frame": "named another frame than their topic's first",
    "outliers": "were gated as outliers",
    "gaps": "gaps were bridged",
    "time_jumps": "jumps in time restarted the momentum",
    "impulses": "unexplained jumps in the motion restarted the momentum",
    "changes": "captures or releases were noticed",
}


class FaultLog:
    """Counts by kind (the keys of `COUNTED`), and warnings that are each given once."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.warnings: list[str] = []

    def count(self, kind: str, number: int = 1) -> None:
        if number:
            self.counts[kind] += int(number)

    def warn(self, text: str) -> None:
        if text not in self.warnings and len(self.warnings) < MAX_WARNINGS:
            self.warnings.append(text)
