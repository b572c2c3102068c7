"""Hours of a satellite's telemetry at 1 Hz, with gaps between the ground passes, through `spaceid identify`."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import Row
from benchmarks.processes import costs, recorded
from spaceid_ros.settings import PARAMETER_NAMES
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.sim.experiment import START_STAMP, Simulation
from spaceid_ros.sim.scenarios import draw

HOUR = 3600.0
CYCLE, GAP = 1800.0, 300.0  # s: the last part of each cycle is lost


def rows() -> list[Row]:
    experiment = draw("satellite", 0)
    sensors = replace(experiment.sensors, imu_rate=1, joint_rate=1)
    experiment = replace(experiment, duration=6 * HOUR, sensors=sensors, built=1.0, timestep=0.1)
    simulation = Simulation(experiment, 0)
    samples = [each for each in simulation if (each.stamp - START_STAMP) / SECOND % CYCLE < CYCLE - GAP]
    with tempfile.TemporaryDirectory() as scratch:
        command = recorded(Path(scratch, "bag"), experiment, samples)
        one, six = costs([[*command, f"--end={HOUR}"], command], 1)
    answer = json.loads(six.output)
    value, sigma = (
        np.array([answer["system"][key][name] for name in PARAMETER_NAMES[4:]], float) for key in ("value", "sigma")
    )
    truth = simulation.plant.system_values()[4:]
    errors = abs(value - truth)
    growth = six.seconds / one.seconds
    return [
        (
            "Six hours of telemetry",
            f"{six.seconds:.0f} s, {growth:.1f} times one hour; {six.megabytes:.0f} MB",
            "6.6 times, 500 MB",
            growth <= 6.6 and six.megabytes < 500,
        ),
        (
            "Its inertia",
            f"{answer['status']}; worst {errors.max() / truth.max():.2%} and {(errors / sigma).max():.1f} sigmas off",
            "4 sigmas",
            answer["status"] == "ok" and bool((errors < 4 * sigma).all()),
        ),
    ]
