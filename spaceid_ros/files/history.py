"""Estimates over time, as CSV."""

import csv
from collections.abc import Sequence
from typing import TextIO

import numpy as np

from spaceid_ros.estimation.results.estimate import Estimate
from spaceid_ros.settings import PARAMETER_NAMES

FORMAT_VERSION = 1


class HistoryCsv:
    """Columns: `time`, `LINK.NAME` and `LINK.NAME.sigma` for each link and `system`, `status`, `format_version`."""

    def __init__(self, links: Sequence[str], file: TextIO) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        names = [
            f"{link}.{name}{end}" for link in (*links, "system") for name in PARAMETER_NAMES for end in ("", ".sigma")
        ]
        self._writer.writerow(["time", *names, "status", "format_version"])

    def add(self, time: float, estimate: Estimate) -> None:
        """Write one estimate's row. A sigma without a bound is written as `inf`."""
        pairs = [np.column_stack([body.value, body.sigma]) for body in (*estimate.bodies.values(), estimate.system)]
        self._writer.writerow([time, *np.ravel(pairs).tolist(), estimate.status, FORMAT_VERSION])
