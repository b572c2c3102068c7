"""Whole processes of `spaceid`, against a process that only decodes the bag, and against a bare Python."""

import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from benchmarks import Row
from spaceid_ros.files.settings_file import settings_text
from spaceid_ros.files.sources.bag.writer import write_bag
from spaceid_ros.files.urdf_file import with_inertials
from spaceid_ros.sim.draws import random_firing
from spaceid_ros.sim.experiment import Experiment, Simulation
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
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL).returncode
assert status in (0, 3), sys.argv
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024, status)
"""
SPACEID = [sys.executable, "-m", "spaceid_ros"]


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    status: float  # the exit status, which is 3 for a misfit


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


def recorded(folder: Path, experiment: Experiment, urdf: str = "") -> list[str]:
    """The `identify` command for a new recording of an experiment, with its own URDF or with another."""
    write_bag(folder, Simulation(experiment, 0), experiment.settings())
    return command_for(folder, experiment, urdf)


def command_for(folder: Path, experiment: Experiment, urdf: str = "") -> list[str]:
    """Write the URDF and the settings beside a bag, and return the `identify` command."""
    (folder / "robot.urdf").write_text(with_inertials(urdf or experiment.urdf, experiment.guess))
    (folder / "config.yaml").write_text(settings_text(experiment.settings_tree()))
    return [*SPACEID, "identify", str(folder), f"--urdf={folder}/robot.urdf", f"--config={folder}/config.yaml"]


def _decoding(command: list[str]) -> list[str]:
    return [sys.executable, "-c", DECODE, command[4]]


def _built(scenario: str, seconds: float) -> Experiment:
    return replace(draw(scenario, 0), duration=seconds, built=1.0)


def _with_a_long_upper_arm(urdf: str) -> str:
    root = ElementTree.fromstring(urdf)
    origin = root.find("joint[@name='joint3']/origin")
    origin.set("xyz", " ".join(str(1.3 * float(each)) for each in origin.get("xyz").split()))
    return ElementTree.tostring(root, encoding="unicode")


def _ratio(work: str, cost: Cost, yardstick: Cost, unit: str, goal: float, megabytes: float = np.inf) -> Row:
    ratio = cost.seconds / yardstick.seconds
    measured = f"{ratio:.1f} {unit} ({cost.seconds:.2f} s against {yardstick.seconds:.2f} s), {cost.megabytes:.0f} MB"
    wanted = f"{goal:g} {unit}" + (f", {megabytes:g} MB" if megabytes < np.inf else "")
    return work, measured, wanted, round(ratio, 1) <= goal and cost.megabytes < megabytes


def rows() -> list[Row]:
    experiment = _built("target", 60.0)
    with tempfile.TemporaryDirectory() as scratch:
        minute = recorded(Path(scratch, "minute"), experiment)
        exact = recorded(Path(scratch, "ideal"), replace(experiment, built=0.0))
        wrong = recorded(Path(scratch, "wrong"), experiment, _with_a_long_upper_arm(experiment.urdf))
        ten = recorded(Path(scratch, "ten"), _built("target", 600.0))
        seven = recorded(Path(scratch, "seven"), _every_body_unknown())
        wheels = recorded(Path(scratch, "wheels"), _built("satellite", 900.0))
        decode, built, ideal, bare, helped = costs(
            [_decoding(minute), minute, exact, [sys.executable, "-c", "pass"], [*SPACEID, "--help"]], 7
        )
        misfit, bodies, satellite, its_decode = costs([wrong, seven, wheels, _decoding(wheels)], 3)
        online, misfit_online = costs([[*minute, "--online"], [*wrong, "--online"]], 2)
        long, long_online = costs([ten, [*ten, "--online"]], 1)
    assert misfit.status == misfit_online.status == 3 and not (built.status or bodies.status or long_online.status)
    return [
        _ratio("`identify` on 60 s, whole process", built, decode, "decodes", 4, 250),
        _ratio("The same for an ideal robot at `tolerance.level: 0`", ideal, decode, "decodes", 2.6),
        _ratio("A misfit (upper arm 30% too long), over good data", misfit, built, "times", 2),
        _ratio("The same with `--online`", misfit_online, online, "times", 2),
        _ratio("All seven bodies unknown, 120 s, over the ideal robot's 60 s", bodies, ideal, "times", 4, 300),
        _ratio("15 minutes of a satellite on wheels", satellite, its_decode, "decodes", 10),
        _ratio("Ten times the recording", long, built, "times", 11),
        _ratio("The same with `--online`", long_online, online, "times", 11, round(1.05 * online.megabytes)),
        _ratio("`spaceid --help`", helped, bare, "Python starts", 5),
    ]


def _every_body_unknown() -> Experiment:
    experiment = _built("base-and-target", 120.0)
    firing = random_firing(np.random.default_rng(0), len(experiment.thrusters), 10.0, experiment.duration)
    links = ["base", "link1", "link2", "link3", "link4", "link5", "target"]
    return replace(experiment, identify=links, firing=firing)
