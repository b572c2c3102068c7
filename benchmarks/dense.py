"""A minute with gyro and joints at 1 kHz, against every twentieth of the same readings."""

import json
import tempfile
from pathlib import Path

from benchmarks import Row, robots
from benchmarks.processes import Cost, costs, decoding, recorded
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.sim.experiment import Simulation

WORK = "A minute with gyro and joints at 1 kHz"
MEGABYTES = 250


def rows() -> list[Row]:
    experiment = robots.at_rates(robots.built(), 1000, 10)
    samples = list(Simulation(experiment, 0))
    with tempfile.TemporaryDirectory() as scratch:
        commands = [
            recorded(Path(scratch, "dense"), experiment, samples),
            recorded(
                Path(scratch, "sparse"), experiment, (each for each in samples if each.stamp % (SECOND // 50) == 0)
            ),
            decoding(Path(scratch, "dense")),
        ]
        dense, sparse, decode = costs(commands, 2)
    allowed = 2 * decode.seconds + sparse.seconds
    ratios = [ours / theirs for ours, theirs in zip(_sigmas(dense), _sigmas(sparse), strict=True)]
    goal = f"twice its decoding ({decode.seconds:.1f} s) plus the time at 50 Hz ({sparse.seconds:.1f} s)"
    return [
        (f"{WORK}: time", f"{dense.seconds:.1f} s", goal, dense.seconds <= allowed),
        (f"{WORK}: memory", f"{dense.megabytes:.0f} MB", f"{MEGABYTES} MB", dense.megabytes <= MEGABYTES),
        (f"{WORK}: sigmas over those at 50 Hz", f"{min(ratios):.2f} to {max(ratios):.2f}", "1", max(ratios) <= 1),
    ]


def _sigmas(cost: Cost) -> list[float]:
    answer = json.loads(cost.output)
    assert answer["status"] == "ok", answer["causes"]
    return list(answer["bodies"]["target"]["sigma"].values())
