"""What whole processes cost: `spaceid identify` on a recording, and a process that only decodes its bag."""

import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from spaceid_ros.files.settings_file import settings_text
from spaceid_ros.files.sources.bag.writer import write_bag
from spaceid_ros.files.urdf_file import with_inertials
from spaceid_ros.signals.samples import Sample
from spaceid_ros.sim.experiment import Experiment

_DECODE = """
import pathlib, sys
from rosbags.highlevel import AnyReader
with AnyReader([pathlib.Path(sys.argv[1])]) as reader:
    for connection, _, data in reader.messages():
        reader.deserialize(data, connection.msgtype)
"""
# A small parent, since a child's peak memory counts that of the process that started it.
_MEASURE = """
import resource, subprocess, sys
status = subprocess.run(sys.argv[1:], stderr=subprocess.DEVNULL).returncode
assert status in (0, 3), sys.argv
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""


class Cost(NamedTuple):
    seconds: float  # of CPU
    megabytes: float
    output: str


def _cost(command: list[str]) -> Cost:
    *output, last = subprocess.check_output([sys.executable, "-c", _MEASURE, *command], text=True).splitlines()
    seconds, megabytes = map(float, last.split())
    return Cost(seconds, megabytes, "\n".join(output))


def costs(commands: list[list[str]], repeats: int) -> list[Cost]:
    """The best of several runs of each, taken in turns so that a busy spell hits all alike."""
    runs = [[_cost(command) for command in commands] for _ in range(repeats)]
    return [min(each) for each in zip(*runs, strict=True)]


def recorded(folder: Path, experiment: Experiment, samples: Iterable[Sample]) -> list[str]:
    """Write a bag with the URDF and the settings beside it, and return the command that identifies it as JSON."""
    write_bag(folder, samples, experiment.settings())
    (folder / "robot.urdf").write_text(with_inertials(experiment.urdf, experiment.guess))
    (folder / "config.yaml").write_text(settings_text(experiment.settings_tree()))
    robot = f"--urdf={folder}/robot.urdf", f"--config={folder}/config.yaml"
    return [sys.executable, "-m", "spaceid_ros", "identify", str(folder), *robot, "--json"]


def decoding(folder: Path) -> list[str]:
    """The command that only decodes a bag."""
    return [sys.executable, "-c", _DECODE, str(folder)]
