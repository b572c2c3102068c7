"""One simulated hour with faults in the data, long still periods, and five unannounced captures and releases."""

import heapq
import multiprocessing
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count, islice
from pathlib import Path

import numpy as np

from benchmarks import Row
from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.devices.odometry import PoseSample, TwistSample
from spaceid_ros.estimation.results.estimate import Estimate
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.estimation.running.recording import run_online
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.samples import SECOND, Sample
from spaceid_ros.sim import robots
from spaceid_ros.sim.draws import changing, ease, random_target, sines
from spaceid_ros.sim.experiment import START_STAMP, Simulation
from spaceid_ros.sim.scenarios import draw

HOUR, CYCLE, MOVING = 3600.0, 600.0, 180.0  # each cycle is still at first, and moves at its end


def _damaged(samples: Iterable[Sample], rng: np.random.Generator) -> Iterator[tuple[int, Sample]]:
    """Each sample with its time of receipt: late by up to 60 ms, and now and then lost, repeated, NaN or a spike."""
    waiting: list[tuple[int, int, Sample]] = []
    order = count()
    for sample in samples:
        now, (luck, lateness) = sample.stamp - START_STAMP, rng.random(2)
        second = now / SECOND
        odometry = isinstance(sample, PoseSample | TwistSample)
        if (
            luck < 0.01
            or (odometry and second % 97 < 3)
            or (isinstance(sample, JointSample) and 530 < second % 1200 < 532)
        ):
            continue
        if luck < 0.02 and isinstance(sample, TwistSample):
            sample = sample._replace(angular=rng.normal(0, 2, 3).tolist())
        elif luck < 0.012 and isinstance(sample, ImuSample):
            sample = sample._replace(angular_velocity=[np.nan, 0.0, 0.0])
        for _ in range(1 + (luck > 0.99)):
            heapq.heappush(waiting, (now + int(0.06 * lateness * SECOND), next(order), sample))
        while waiting and waiting[0][0] <= now:
            yield heapq.heappop(waiting)[::2]


def _from_another_process(arrivals: Iterator[tuple[int, Sample]]) -> Iterator[tuple[int, Sample]]:
    """So that the simulator's memory is not counted."""
    context = multiprocessing.get_context("fork")
    queue = context.Queue(4)

    def produce() -> None:
        while chunk := list(islice(arrivals, 500)):
            queue.put(chunk)
        queue.put([])

    context.Process(target=produce, daemon=True).start()
    while chunk := queue.get(timeout=600):
        yield from chunk


def _megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def rows(seed: int = 0) -> list[Row]:
    rng, home = np.random.default_rng(seed), np.array(robots.SERVICER_HOME)
    swing = sines(rng, [0.0] * 6, amplitude=0.3)

    def motion(times: Array) -> Array:
        phase = (times + MOVING / 2) % CYCLE
        return home + (ease(phase / 5) * ease((MOVING - phase) / 5))[:, None] * swing(times)

    bodies = [
        random_target(rng),
        np.zeros(10),
        random_target(rng, 40.0),
        random_target(rng),
        np.zeros(10),
        random_target(rng),
    ]
    changes = dict(zip([300.0, 900.0, 1800.0, 2700.0, 3300.0], bodies[1:], strict=True))
    experiment = replace(
        draw("target", seed),
        duration=HOUR,
        built=1.0,
        motion=motion,
        truth={"target": bodies[0]},
        event=changing("target", changes),
    )
    estimator, memory, held = Estimator(experiment.guessed_robot(), experiment.settings()), [], []

    def note(time: float, estimate: Estimate) -> None:
        body, truth = estimate.bodies["target"], bodies[sum(time >= when for when in changes)]
        held.append(abs(body.value[0] - truth[0]) < 4 * body.sigma[0])
        if time >= 300 and time % 10 == 0:
            memory.append(_megabytes())

    estimate = run_online(estimator, _from_another_process(_damaged(Simulation(experiment, seed), rng)), note)
    body, counts = estimate.bodies["target"], estimator.log.counts
    error = abs(body.value - bodies[-1])
    right = estimate.status == "ok" and error[0] < 0.03 * bodies[-1][0] and (error < 4 * body.sigma).all()
    return [
        (
            "Soak: memory from minute 5 to 60",
            f"{memory[0]:.0f} MB, at most {max(memory):.0f} MB",
            "flat, to 10%",
            max(memory) < 1.1 * memory[0],
        ),
        (
            "Soak: changes",
            f"{counts['changes']} noticed; the mass is within 4 sigmas in {np.mean(held):.1%} of the updates",
            "5",
            counts["changes"] == len(changes),
        ),
        (
            "Soak: the last estimate",
            f"mass {error[0] / bodies[-1][0]:.2%} off; no value over {(error / body.sigma).max():.1f} sigmas",
            "3%, which is three times the known masses' tolerance; 4 sigmas",
            bool(right),
        ),
    ]
