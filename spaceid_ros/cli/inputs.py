"""The arguments and files that several commands share."""

import argparse
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from spaceid_ros.errors import InputError
from spaceid_ros.files.model import Model
from spaceid_ros.files.settings_file import read_settings
from spaceid_ros.files.sources.recording import Recording, recording_files
from spaceid_ros.files.text import check_writable
from spaceid_ros.files.urdf_file import read_urdf, xacro_arguments
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.reports import terminal
from spaceid_ros.settings import Settings
from spaceid_ros.signals.samples import HELD, SECOND, Sample

RECORDING_HELP = "a ROS 2 or ROS 1 bag, a table as text or .xlsx, or a folder of tables"
_LATEST = 1e9  # s, which keeps a time within the range of a stamp


class _OneRecording(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        if values:
            raise InputError(
                f"Several recordings cannot be fitted together: '{values[0]}' is a second one. "
                "If these are tables of one recording, put them in a folder, and give that."
            )


def seconds(text: str) -> float:
    """Parse a time that is not negative, for argparse."""
    if not 0 <= (value := float(text)) < _LATEST:
        raise ValueError(text)
    return value


def whole_number(text: str) -> int:
    """Parse an integer that is not negative, for argparse."""
    if (value := int(text)) < 0:
        raise ValueError(text)
    return value


def add_robot_arguments(parser: argparse.ArgumentParser) -> None:
    """Add `--urdf` and `--namespace`."""
    parser.add_argument(
        "--urdf", type=Path, required=True, metavar="FILE", help="the robot, as URDF, or as xacro with any NAME:=VALUE"
    )
    parser.add_argument("--namespace", metavar="NAME", help="which robot, where the settings or the bag hold several")
    parser.set_defaults(xacro_arguments=[])


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the robot's arguments and `--config`."""
    add_robot_arguments(parser)
    parser.add_argument(
        "--config", type=Path, required=True, metavar="FILE", help="the settings, a ROS 2 parameter file"
    )


def add_bag_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the recording, `--start` and `--end`."""
    parser.add_argument("bag", type=Path, metavar="RECORDING", help=RECORDING_HELP)
    parser.add_argument("more", nargs="*", action=_OneRecording, help=argparse.SUPPRESS)
    parser.add_argument("--start", type=seconds, default=0.0, metavar="S", help="use it from S seconds on")
    parser.add_argument("--end", type=seconds, default=math.inf, metavar="S", help="use it up to S seconds")


def read_model(options: argparse.Namespace) -> Model:
    """Read the URDF and the settings that the options name."""
    urdf = read_urdf(options.urdf, xacro_arguments(options.xacro_arguments))
    settings = read_settings(options.config, options.namespace)
    return Model(urdf, parse_urdf(urdf, settings.base_link), settings)


def check_outputs(options: argparse.Namespace, *names: str) -> None:
    """Check that the files of these options can be written, and replace no input or each other.

    A URDF may be updated in place.
    """
    taken = {options.urdf.resolve(): "--urdf", options.config.resolve(): "--config"}
    if bag := getattr(options, "bag", None):
        taken |= {file.resolve(): "the recording" for file in recording_files(bag)}
    for name in names:
        if (path := getattr(options, name)) is None:
            continue
        check_writable(path)
        flag = f"--{name.replace('_', '-')}"
        if (other := taken.get(path.resolve())) and (flag, other) != ("--write-urdf", "--urdf"):
            raise InputError(f"{flag} '{path}' would overwrite the file of {other}. Give it another name.")
        if path.is_file() or not path.exists():  # a pipe or a device can take several
            taken[path.resolve()] = flag


def arrivals(
    bag: Recording, settings: Settings, start: float, end: float, warn: Callable[[str], None]
) -> Iterator[tuple[int, Sample]]:
    """Yield the samples from `start` to `end` seconds, with progress.

    Earlier commands and frames still hold, and come too.
    """
    length = (bag.end - bag.start) / SECOND
    if start >= end or start > length:
        raise InputError(f"--start {start:g} must lie before --end, and within the recording's {length:.4g} s.")
    first = round(start * SECOND)
    last = end * SECOND + 0.5
    shown = 0
    with terminal.progress("Reading", min(end, length) * SECOND) as advance:
        for received, sample in bag.samples(settings, warn):
            since = received - bag.start
            if since > last:
                break
            if since > shown:
                advance(since)
                shown = since + SECOND // 4
            if since >= first:
                yield since, sample
            elif type(sample) in HELD:
                yield first, sample
        advance(min(end, length) * SECOND)
