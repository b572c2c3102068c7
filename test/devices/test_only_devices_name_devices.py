"""The general code asks a device what it is, and never which. The joints are the fit's input, and may be named."""

import ast
import re
from pathlib import Path

import pytest

import spaceid_ros
from spaceid_ros.devices import DEVICES
from spaceid_ros.signals.channels import CHANNELS

ROOT = Path(spaceid_ros.__file__).parent
GENERAL = [
    "signals/*.py",
    "estimation/dynamics/*.py",
    "estimation/solver/*.py",
    "files/audit.py",
    "files/proposal.py",
    "files/survey.py",
    "files/sources/bag/*.py",
    "files/sources/table/*.py",
    "cli/check.py",
    "cli/inputs.py",
    "nodes/decoding.py",
    "nodes/inputs.py",
    "nodes/outputs.py",
    "nodes/parameters.py",
    "nodes/player.py",
    "nodes/estimator/*.py",
]
NAMED = [device for device in DEVICES if device.section != "joints"]
OF_THE_BASE = {"attitude", "position", "acceleration"}  # its motion has these too
SAMPLES = {kind.__name__ for device in NAMED for kind in device.sample_types}
WORDS = {name.removesuffix("s") for device in NAMED for name in device.inputs()} | {"gyro", "thrust"}
WORD = re.compile(rf"(?<![a-z])({'|'.join(WORDS - OF_THE_BASE - {'twist'})})s?(?![a-z])|settings\.attitude", re.I)


def names_of_devices(source):
    """What names a device in some code, its docstrings and comments aside."""
    tree = ast.parse(source)
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    found = []
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module in {type(device).__module__ for device in NAMED}:
            found.append(node.module)
        elif isinstance(node, ast.Name | ast.Attribute | ast.Constant) and node not in docstrings:
            text = str(node.value) if isinstance(node, ast.Constant) else ast.unparse(node)
            is_channel = isinstance(node, ast.Constant) and text in CHANNELS.keys() - OF_THE_BASE
            if is_channel or text in SAMPLES or WORD.search(text):
                found.append(text)
    return found


@pytest.mark.parametrize("pattern", GENERAL)
def test_no_device_is_named(pattern):
    found = {path.name: names_of_devices(path.read_text()) for path in ROOT.glob(pattern)}
    assert found and not {name: names for name, names in found.items() if names}


@pytest.mark.parametrize(
    "source",
    [
        "from spaceid_ros.devices.attitude import Attitude",
        "isinstance(sample, WrenchSample)",
        "self.settings.attitude.topic",
        "settings.odometry.topic",
        "source == 'thrusters'",
        "span.readings['linear_velocity']",
        "has_camera = True",
    ],
)
def test_each_way_to_name_one_is_seen(source):
    assert names_of_devices(source)
