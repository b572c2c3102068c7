"""The online estimator on the demo's robot: convergence, captures and releases, false alarms, and burning fuel."""

from dataclasses import replace

import numpy as np

from benchmarks import Row
from spaceid_ros.cli.parallel import run_trials
from spaceid_ros.estimation.results.estimate import Estimate
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.estimation.running.recording import Watcher, run_online
from spaceid_ros.sim.draws import burning, changing, paused, random_firing, random_target
from spaceid_ros.sim.experiment import START_STAMP, Experiment, Simulation
from spaceid_ros.sim.plant import Plant
from spaceid_ros.sim.scenarios import draw

ROBOT_MASS, MOVES_AGAIN = 685.0, 20.0


def _watched(experiment: Experiment, seed: int, watcher: Watcher, estimator: Estimator | None = None) -> None:
    estimator = estimator or Estimator(experiment.guessed_robot(), experiment.settings())
    run_online(estimator, ((sample.stamp - START_STAMP, sample) for sample in Simulation(experiment, seed)), watcher)


def convergence(seed: int) -> tuple[float, float]:
    """On a built robot: the mass's relative error after 20 s, and the most sigmas that any value was off by then."""
    experiment, errors = replace(draw("target", seed), duration=20.0, built=1.0), []
    truth = experiment.truth["target"]

    def note(_: float, estimate: Estimate) -> None:
        body = estimate.bodies["target"]
        errors.append((abs(body.value[0] / truth[0] - 1), (abs(body.value - truth) / body.sigma).max()))

    _watched(experiment, seed, note)
    return float(errors[-1][0]), float(np.max(errors, axis=0)[1])


def detection(seed: int) -> float:
    """Seconds from the arm's moving until a capture (even seeds) or a release of 5% of the mass is noticed."""
    rng = np.random.default_rng(seed)
    before, after = [np.zeros(10), random_target(rng, 0.05 * ROBOT_MASS)][:: -1 if seed % 2 else 1]
    experiment = replace(draw("target", seed), built=1.0)
    motion, event = paused(experiment.motion, rng, 14.0, MOVES_AGAIN), changing("target", {MOVES_AGAIN - 1: after})
    experiment = replace(experiment, duration=MOVES_AGAIN + 5, truth={"target": before}, motion=motion, event=event)
    estimator = Estimator(experiment.guessed_robot(), experiment.settings())
    for sample in Simulation(experiment, seed):
        estimator.add(sample)
        if estimator.log.counts["changes"]:
            return (sample.stamp - START_STAMP) / 1e9 - MOVES_AGAIN
    return np.inf


def false_alarms(seed: int, seconds: float = 3600.0) -> tuple[int, int]:
    """In a simulated hour of motion: the alarms, and the updates that were not `ok` after the first ten seconds."""
    experiment, bad = replace(draw("target", seed), duration=seconds, built=1.0), []
    estimator = Estimator(experiment.guessed_robot(), experiment.settings())
    _watched(experiment, seed, lambda time, estimate: bad.append(time > 10 and estimate.status != "ok"), estimator)
    return estimator.log.counts["changes"] + estimator.log.counts["impulses"], sum(bad)


def burn(seed: int) -> tuple[float, float]:
    """With 5% of the base burnt over ten minutes: the part of the updates within 3 sigmas, and the largest sigma."""
    experiment, rows = draw("base-and-target", seed), []
    full, firing = (
        Plant(experiment.urdf).body_values("base"),
        random_firing(np.random.default_rng(seed), 12, 4.0, 600.0),
    )

    def note(time: float, estimate: Estimate) -> None:
        body, truth = estimate.bodies["base"], full[0] * (1 - 0.05 * time / 600)
        rows.append((abs(body.value[0] - truth) < 3 * body.sigma[0], body.sigma[0] / truth))

    _watched(
        replace(experiment, duration=600.0, firing=firing, event=burning("base", full, full[0] * 0.05 / 600)),
        seed,
        note,
    )
    within, sigma = np.array(rows[30:]).T
    return float(within.mean()), float(sigma.max())


def rows() -> list[Row]:
    mass, sigmas = np.max(run_trials(convergence, range(100)), axis=0)
    delays = np.array(run_trials(detection, range(40)))
    alarms, bad = np.array(run_trials(false_alarms, range(2))).T
    within, sigma = np.array(run_trials(burn, range(4))).T
    return [
        ("A built robot's target: mass after 20 s, worst of 100", f"{mass:.2%} off", "5%", mass <= 0.05),
        ("Any value at any time in those", f"at most {sigmas:.1f} sigmas off", "5 sigmas", sigmas <= 5),
        (
            "Capture or release of 5% of a built robot's mass, 40 trials",
            f"noticed {np.median(delays):.1f} s after the arm moves; {delays.min():.1f} to {delays.max():.1f} s",
            "3 s",
            bool(delays.min() > -1 and delays.max() <= 3),
        ),
        (
            "False alarms of a built robot, two hours of motion",
            f"{alarms.sum()}; {bad.sum()} updates not `ok`",
            "1 an hour",
            alarms.max() <= 1,
        ),
        (
            "5% of the base burnt in ten minutes, worst of 4, after 15 s",
            f"{within.min():.1%} of updates within 3 sigmas; sigma at most {sigma.max():.2%}",
            "95%; 1%",
            within.min() >= 0.95 and sigma.max() < 0.01,
        ),
    ]
