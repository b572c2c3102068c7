"""The entry point. A command's module is imported only when that command runs, which keeps `--help` quick."""

import argparse
import atexit
import gc
import importlib
import os
import re
import sys
from collections.abc import Sequence
from typing import NoReturn

from spaceid_ros.errors import InputError

BAD_INPUT_STATUS = 2
MISFIT_STATUS = 3
_XACRO_ARGUMENT = re.compile(r"[A-Za-z_][\w.]*:=")
COMMANDS = {
    "identify": "identify mass, centre of mass and inertia from a bag or from tables",
    "check": "find what is wrong with a URDF, settings and a recording, before a run",
    "init": "write a URDF and settings for a satellite or a test platform",
    "demo": "simulate a robot and watch it learn",
    "plan": "design the motion that makes the unknown parameters most certain",
    "validate": "predict a recording from a URDF, and compare",
    "campaign": "run seeded Monte Carlo trials of a scenario",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    Each command is a module with `add_arguments(parser)` and `run(options) -> exit status`.
    """
    words = list(sys.argv[1:] if arguments is None else arguments)
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")  # the matrices are small: threads only cost time
    atexit.register(gc.freeze)  # a last search for cycles only delays the exit
    parser = _Parser(prog="spaceid", description="Mass properties of free-floating space robots.")
    commands = parser.add_subparsers(dest="command", required=True)
    try:
        for name, summary in COMMANDS.items():
            command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
            if words[:1] == [name]:
                module = importlib.import_module(f"spaceid_ros.cli.{name}")
                module.add_arguments(command)
        # As for xacro itself, its arguments may stand anywhere, so argparse is not shown them.
        for_xacro = [word for word in words if _XACRO_ARGUMENT.match(word)]
        options = parser.parse_args([word for word in words if word not in for_xacro])
        if for_xacro and not hasattr(options, "xacro_arguments"):
            parser.error(f"unrecognized arguments: {' '.join(for_xacro)}")
        options.xacro_arguments = for_xacro
        return int(module.run(options))
    except InputError as error:
        print(f"spaceid: {error}", file=sys.stderr)
        return BAD_INPUT_STATUS
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails again
        return 1
