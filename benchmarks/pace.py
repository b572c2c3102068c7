"""The CPU time online and offline, in *decodes*: that of a process which only decodes the built robot's bag."""

import json
import tempfile
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from benchmarks import Row, robots
from benchmarks.processes import costs, decoding, recorded
from spaceid_ros.api import Estimator
from spaceid_ros.signals.samples import SECOND, Sample
from spaceid_ros.sim.experiment import Experiment, Simulation

LONGEST_CALL, LOAD, OFFLINE = 0.5, 35.0, 15.0  # decodes
ROBOTS = {"built": robots.built, "soft": robots.soft, "on a table": robots.on_a_table}


def rows() -> Iterator[Row]:
    """A goal is met only with an estimate that is `ok`."""
    with tempfile.TemporaryDirectory() as scratch:
        for name, make in ROBOTS.items():
            experiment = make()
            samples = list(Simulation(experiment, 0))
            command = recorded(Path(scratch, name), experiment, samples)
            decode, offline = costs([decoding(Path(scratch, "built")), command], 2)
            calls, status = _online(experiment, samples)
            for work, seconds, goal, its_status in (
                ("The longest call online", max(calls), LONGEST_CALL, status),
                ("Online, for each minute of data", sum(calls) * 60 / experiment.duration, LOAD, status),
                ("Offline, whole process", offline.seconds, OFFLINE, json.loads(offline.output)["status"]),
            ):
                decodes = seconds / decode.seconds
                measured = f"{decodes:.2f} decodes ({seconds:.2f} s), `{its_status}`"
                yield f"{work}: {name}", measured, f"{goal:g} decodes", decodes <= goal and its_status == "ok"


def _online(experiment: Experiment, samples: list[Sample]) -> tuple[list[float], str]:
    """The time of each call, with an estimate twice in each second of data, and the last status."""
    estimator = Estimator(experiment.guessed_robot(), experiment.settings())
    marks = [time.process_time()]
    due = samples[0].stamp
    for sample in samples:
        estimator.add(sample)
        marks.append(time.process_time())
        if sample.stamp >= due:
            due += SECOND // 2
            estimator.estimate()
            marks.append(time.process_time())
    return [after - before for before, after in pairwise(marks)], estimator.estimate().status
