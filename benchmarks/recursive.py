"""One update of the recursive stage with one unknown body: regressor, averaging and the square-root step."""

import time
from dataclasses import replace

import numpy as np

from benchmarks import Row
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.sim.experiment import Simulation
from spaceid_ros.sim.scenarios import draw


def rows() -> list[Row]:
    experiment = replace(draw("target", 0), duration=300.0, more_settings={"method": "recursive"})
    estimator = Estimator(experiment.guessed_robot(), experiment.settings())
    spans = [
        span for sample in Simulation(experiment, 0) if estimator.feed.add(sample) and (span := estimator.feed.take())
    ]
    spent = []
    for span in spans:
        start = time.perf_counter()
        estimator.stage.add(span)
        spent.append(time.perf_counter() - start)
    worst = float(np.percentile(spent, 99))
    return [("Recursive update, one unknown body", f"99th percentile {1e3 * worst:.2f} ms", "1 ms", worst < 1e-3)]
