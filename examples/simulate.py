"""Simulates the examples' tables in MuJoCo, on robots as built. `python examples/simulate.py` writes them again."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.devices.odometry import PoseSample
from spaceid_ros.files.platform import Platform, platform_urdf
from spaceid_ros.settings import PARAMETER_NAMES
from spaceid_ros.sim.experiment import Experiment, Simulation
from spaceid_ros.sim.sensors import SensorSuite

HERE = Path(__file__).parent
X, Y, Z = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


def run(name: str, experiment: Experiment) -> list:
    """Return an experiment's samples, and write what is true of the whole robot beside its table."""
    simulation = Simulation(experiment, seed=0)
    samples = list(simulation)
    truth = dict(zip(PARAMETER_NAMES, simulation.plant.system_values().round(7).tolist(), strict=True))
    (HERE / name / "truth.json").write_text(json.dumps(truth, indent=1) + "\n")
    return samples


def cubesat() -> None:
    """A 3U CubeSat slews on three wheels for four minutes. A dashboard saves a row each second."""
    urdf = platform_urdf(Platform("satellite", 4.0, (0.1, 0.1, 0.34), wheels=[(axis, 2e-5) for axis in (X, Y, Z)]))
    rates = np.array([0.11, 0.07, 0.16])
    sensors = SensorSuite(1, 1, 0, gyro_noise=1e-4, gyro_bias=3e-4, joint_velocity_noise=0.05)
    experiment = Experiment(
        urdf,
        ["base"],
        lambda times: np.array([150, 150, 50]) / rates * np.sin(rates * times[:, None]),
        duration=240.0,
        truth={"base": np.array([3.96, 0.002, -0.001, 0.01, 0.0352, -0.0004, 0.0011, 0.0371, -0.0007, 0.0078])},
        sensors=sensors,
        angular_velocity=(0.01, -0.02, 0.015),
        tick=0.1,
        built=1.0,
    )
    samples = run("cubesat", experiment)
    gyro = [np.degrees(each.angular_velocity) for each in samples if isinstance(each, ImuSample)]
    wheels = [np.array(each.velocity) * 30 / np.pi for each in samples if isinstance(each, JointSample)]
    lines = [",".join(["UTC", *(f"Rate {a} [deg/s]" for a in "XYZ"), *(f"Wheel {a} [rpm]" for a in "XYZ"), "Mode"])]
    for second, (rate, speed) in enumerate(zip(gyro, wheels, strict=True)):
        time = datetime(2026, 5, 20, 9, 30) + timedelta(seconds=second)
        lines.append(",".join([str(time), *(f"{r:.3f}" for r in rate), *(f"{s:.0f}" for s in speed), "SLEW"]))
    (HERE / "cubesat" / "telemetry.csv").write_text("\n".join(lines) + "\n")


def air_table() -> None:
    """A platform glides for half a minute on four valves of 0.5 N, under motion capture at 10 Hz."""
    mounts = [((-0.15, 0.1, 0), X), ((0.15, 0.1, 0), (-1, 0, 0)), ((0.1, -0.15, 0), Y), ((0.1, 0.15, 0), (0, -1, 0))]
    valves = np.random.default_rng(0).random((31, 4)) < 0.4
    experiment = Experiment(
        platform_urdf(Platform("air-table", 10.0, (0.3, 0.3, 0.3), thrusters=mounts)),
        ["base"],
        lambda times: np.zeros((len(times), 0)),
        duration=30.0,
        truth={"base": np.array([12.4, 0.012, -0.008, 0, 0.2, 0, 0, 0.2, 0, 0.23])},
        sensors=SensorSuite(0, 0, 10, position_noise=3e-4),
        thrusters=[f"thruster{number}" for number in range(1, 5)],
        firing=lambda time: 0.5 * valves[int(time + 1e-6)],
        planar=True,
        built=1.0,
    )
    lines = ["# Run 3. Valves: 1 is open.", "time_ms\tx_mm\ty_mm\tyaw_deg\tvalve1\tvalve2\tvalve3\tvalve4"]
    poses = [each for each in run("air-table", experiment) if isinstance(each, PoseSample)]
    for index, pose in enumerate(poses):
        yaw = (np.degrees(2 * np.arctan2(*pose.xyzw[2:])) + 180) % 360 - 180
        place = [f"{1e3 * metres:.1f}" for metres in pose.position[:2]]
        lines.append("\t".join([str(100 * index), *place, f"{yaw:.2f}", *map(str, valves[index // 10].astype(int))]))
    (HERE / "air-table" / "run3.tsv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    cubesat()
    air_table()
