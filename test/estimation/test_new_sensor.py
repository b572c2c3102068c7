"""The manual's worked example of a new sensor."""

import re
from pathlib import Path

import numpy as np
from rig import scenario, seconds

from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.estimation import components
from spaceid_ros.estimation.components.sensors.gyro import Gyro

WARM_UP = np.array([4e-3, -6e-3, 2e-3])


def test_the_manuals_sensor_explains_a_warm_up_that_the_stock_gyro_cannot(monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "new-sensor.md").read_text()
    example = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], example)
    recording = scenario().changed(
        ImuSample, lambda s: s._replace(angular_velocity=s.angular_velocity + WARM_UP * np.exp(-seconds(s) / 10))
    )
    stock = recording.identify().estimate
    sensors = [example["WarmingGyro"] if each is Gyro else each for each in components.SENSORS]
    monkeypatch.setattr(components, "SENSORS", sensors)
    estimate = recording.identify().estimate
    recording.check(estimate)
    found, sigma = np.array([estimate.extras[f"warm_up.{axis}"] for axis in "xyz"]).T
    assert (abs(found - WARM_UP) < 4 * sigma).all() and sigma.max() < 3e-4
    assert stock.status == "misfit" or stock.bodies["target"].sigma[0] > 2 * estimate.bodies["target"].sigma[0]
