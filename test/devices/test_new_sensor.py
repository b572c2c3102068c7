"""The manual's worked example of a new sensor, followed in a copy of the package."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import cubesat
import numpy as np
from bag_making import IMU, make_bag
from scipy.spatial.transform import Rotation

import spaceid_ros
from spaceid_ros.signals.samples import SECOND

PAGE = (Path(__file__).parents[2] / "docs" / "new-sensor.md").read_text()
SPIN, GYRO_BIAS = np.array([0.0, 0.0, 0.2]), 0.004  # rad/s; a gyro alone cannot tell the two apart


def follow_the_page(folder):
    ignored = shutil.ignore_patterns("__pycache__", "*.so")
    shutil.copytree(Path(spaceid_ros.__file__).parent, folder / "spaceid_ros", ignore=ignored)
    blocks = re.findall(r"`(spaceid_ros/\S+\.py)`[^\n]*:\n\n```python\n(.*?)```", PAGE, re.DOTALL)
    assert len(blocks) == PAGE.count("```python") == 4
    places = (r"\n    @property\n    def devices", r"\Z")
    for (path, code), (list_path, line), place in zip(blocks[::2], blocks[1::2], places, strict=True):
        (folder / path).write_text(code)
        listed, count = re.subn(f"(?={place})", "    " * (":" in line) + line, (folder / list_path).read_text())
        name = re.search(r"Sun\w*", line)[0]
        assert count == 1
        (folder / list_path).write_text(f"from {path[:-3].replace('/', '.')} import {name}\n{listed}")


def recording(folder):
    """A steady spin, with a shadow in the middle."""
    rng, entries = np.random.default_rng(0), []
    for step in range(100):
        stamp = cubesat.START + step * SECOND // 5
        header = {"stamp": {"sec": stamp // SECOND, "nanosec": stamp % SECOND}, "frame_id": "base"}
        sun = Rotation.from_rotvec(-SPIN * step / 5).apply([0.8, 0.0, 0.6]) + rng.normal(0, 1e-3, 3)
        rate = SPIN + GYRO_BIAS + rng.normal(0, 1e-4, 3)
        for topic, type_name, field, vector in (
            ("/imu", IMU, "angular_velocity", rate),
            ("/sun", "geometry_msgs/msg/Vector3Stamped", "vector", sun * (not 40 <= step < 50)),
        ):
            entries.append((topic, type_name, stamp, {"header": header, field: dict(zip("xyz", vector, strict=True))}))
    return make_bag(folder, entries)[0]


def test_the_manuals_sun_sensor_is_proposed_and_read_and_shows_the_gyros_bias(tmp_path):
    follow_the_page(tmp_path)
    (tmp_path / "robot.urdf").write_text(cubesat.URDF)
    given = [str(recording(tmp_path / "bag")), "--urdf", "robot.urdf"]
    commands = [["check", *given, "--write-config", "c.yaml"], ["identify", *given, "--config", "c.yaml", "--json"]]
    script = f"from spaceid_ros.cli.main import main; main({commands[0]}); print('###'); main({commands[1]})"
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert not done.returncode and "sun: {topic: /sun}" in done.stdout, done.stderr
    answer = json.loads(done.stdout.partition("###")[2])
    bias = answer["extras"]["gyro_bias.z"]
    assert abs(bias["value"] - GYRO_BIAS) < 4 * bias["sigma"] < GYRO_BIAS
    assert answer["status"] != "misfit" and not answer["faults"].get("outliers")
