"""`spaceid init`."""

import argparse
import math
import re
from pathlib import Path

from spaceid_ros.errors import InputError
from spaceid_ros.files.platform import KINDS, Platform, Vector, platform_settings, platform_urdf
from spaceid_ros.files.settings_file import settings_text
from spaceid_ros.files.text import check_writable, write_text

_AXES = {"x": "1,0,0", "y": "0,1,0", "z": "0,0,1", "-x": "-1,0,0", "-y": "0,-1,0", "-z": "0,0,-1"}
_LARGEST = 1e9  # of any number, which keeps squares and sums finite


def positive(text: str) -> float:
    """Parse a number above zero, for argparse."""
    if not 0 < (value := float(text)) < _LARGEST:
        raise ValueError(text)
    return value


def _vector(text: str) -> Vector:
    x, y, z = map(float, text.split(","))
    if not math.hypot(x, y, z) < _LARGEST:
        raise ValueError(text)
    return x, y, z


def direction(text: str) -> Vector:
    """Parse an axis such as `-y`, or three numbers of any length, for argparse."""
    if not any(vector := _vector(_AXES.get(text.lower().removeprefix("+"), text))):
        raise ValueError(text)
    return vector


def thruster(text: str) -> tuple[Vector, Vector]:
    """Parse a place and a direction, for argparse."""
    place, push = text.split(":")
    return _vector(place), direction(push)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser._negative_number_matcher = re.compile(r"-([xyzXYZ]$|[\d.])")  # these are values, and no flags
    parser.epilog = "An AXIS is x, y, z, -x, -y, -z, or three numbers such as 1,0,1. All are in the gyro's axes."
    add = parser.add_argument
    add("kind", choices=KINDS, help="in orbit, gliding on a flat air table, or turning on a spherical air bearing")
    add("--mass", type=positive, required=True, metavar="KG", help="the whole mass; a guess will do")
    add("--mass-sigma", type=positive, metavar="KG", help="how well the mass is known, if it has been weighed")
    add("--size", type=positive, nargs=3, required=True, metavar="M", help="the sides along x, y and z, roughly")
    add("--wheels", type=direction, nargs="+", default=[], metavar="AXIS", help="each wheel's axis of positive speed")
    add("--rotor-inertia", type=positive, nargs="+", default=[], metavar="KGM2", help="one for all wheels, or one each")
    add("--rods", type=direction, nargs="+", default=[], metavar="AXIS", help="each magnetorquer's positive dipole")
    add("--thrusters", type=thruster, nargs="+", default=[], metavar="X,Y,Z:AXIS", help="each one's place and force")
    add("--thrust", type=positive, nargs="+", default=[], metavar="N", help="of a command of 1: for all, or for each")
    add("--urdf", type=Path, default=Path("robot.urdf"), metavar="FILE", help="the new URDF (default: %(default)s)")
    add("--config", type=Path, default=Path("robot.yaml"), metavar="FILE", help="the new settings (%(default)s)")


def run(options: argparse.Namespace) -> int:
    """Run the command, and return its exit status."""
    rotors = options.rotor_inertia * (len(options.wheels) if len(options.rotor_inertia) == 1 else 1)
    if len(rotors) != len(options.wheels) or (options.rotor_inertia and not options.wheels):
        raise InputError("--wheels and --rotor-inertia go together: one inertia for all wheels, or one for each.")
    if options.thrust and (not options.thrusters or len(options.thrust) not in (1, len(options.thrusters))):
        raise InputError("--thrust needs --thrusters, and has one value for all of them, or one for each.")
    if options.kind == "bearing" and options.mass_sigma is None:
        raise InputError("A bearing shows only the mass times its offset. Weigh the platform, and give --mass-sigma.")
    if options.urdf.resolve() == options.config.resolve():
        raise InputError("--urdf and --config must be two files.")
    for flag, path in (("--urdf", options.urdf), ("--config", options.config)):
        check_writable(path)
        if path.exists():
            raise InputError(f"'{path}' exists already, and is not overwritten. Give {flag} another name.")
    platform = Platform(
        options.kind,
        options.mass,
        options.size,
        options.mass_sigma,
        list(zip(options.wheels, rotors, strict=True)),
        options.rods,
        options.thrusters,
        options.thrust,
    )
    write_text(options.urdf, platform_urdf(platform))
    write_text(options.config, settings_text(platform_settings(platform)))
    print(f"Wrote '{options.urdf}' and '{options.config}'. Next, add a recording's columns or topics to the settings:")
    print(f"    spaceid check RECORDING --urdf {options.urdf} --config {options.config} --write-config run.yaml")
    return 0
