"""Whole processes of `spaceid`, against a process that only decodes the bag, and against a bare Python."""

import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from benchmarks import Row
from spaceid_ros.files.bag.writer import write_bag
from spaceid_ros.files.settings_file import settings_text
from spaceid_ros.files.urdf_file import with_inertials
from spaceid_ros.sim.experiment import Simulation
from spaceid_ros.sim.scenarios import draw

DECODE = """
import pathlib, sys
from rosbags.highlevel import AnyReader
with AnyReader([pathlib.Path(sys.argv[1])]) as reader:
    for connection, _, data in reader.messages():
        reader.deserialize(data, connection.msgtype)
"""
# A small parent, since a child's peak memory counts that of the process that started it.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""
SPACEID = [sys.executable, "-m", "spaceid_ros"]


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def costs(commands: list[list[str]], repeats: int) -> list[Cost]:
    """The best of several runs of each, taken in turns so that a busy spell hits all alike."""
    runs = [
        [
            Cost(*map(float, subprocess.check_output([sys.executable, "-c", _MEASURE, *command]).split()))
            for command in commands
        ]
        for _ in range(repeats)
    ]
    return [min(each) for each in zip(*runs, strict=True)]


def recorded(folder: Path, seconds: float) -> list[str]:
    """The `identify` command for a new recording of the demo's robot."""
    experiment = replace(draw("target", 0), duration=seconds)
    write_bag(folder, Simulation(experiment, 0), experiment.settings())
    (folder / "robot.urdf").write_text(with_inertials(experiment.urdf, experiment.guess))
    (folder / "config.yaml").write_text(settings_text(experiment.settings_tree()))
    return [
        *SPACEID,
        "identify",
        str(folder),
        "--urdf",
        str(folder / "robot.urdf"),
        "--config",
        str(folder / "config.yaml"),
    ]


def rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        minute, ten = recorded(Path(scratch, "minute"), 60.0), recorded(Path(scratch, "ten"), 600.0)
        decode, short, bare, helped = costs(
            [[sys.executable, "-c", DECODE, minute[4]], minute, [sys.executable, "-c", "pass"], [*SPACEID, "--help"]], 7
        )
        long, short_online, long_online = costs([ten, [*minute, "--online"], [*ten, "--online"]], 2)
    fit, start = short.seconds / decode.seconds, helped.seconds / bare.seconds
    growth, online_growth = long.seconds / short.seconds, long_online.seconds / short_online.seconds
    return [
        (
            "`identify` on 60 s, whole process",
            f"{fit:.1f} decodes ({short.seconds:.2f} s against {decode.seconds:.2f} s), {short.megabytes:.0f} MB",
            "5 decodes, 400 MB",
            fit <= 5 and short.megabytes < 400,
        ),
        ("Ten times the recording", f"{growth:.1f} times the time, {long.megabytes:.0f} MB", "11 times", growth <= 11),
        (
            "The same with `--online`",
            f"{online_growth:.1f} times the time ({short_online.seconds:.1f} s for 60 s); "
            f"{short_online.megabytes:.0f} MB, then {long_online.megabytes:.0f} MB",
            "11 times; the same memory, to 5%",
            online_growth <= 11 and long_online.megabytes < 1.05 * short_online.megabytes,
        ),
        ("`spaceid --help`", f"{start:.1f} Python starts ({1e3 * helped.seconds:.0f} ms)", "5 starts", start <= 5),
    ]
