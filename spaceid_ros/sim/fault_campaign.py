"""Trials of a robot as built whose drivers have faults: the answer must be honest, or else the cause named."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spaceid_ros.errors import InputError
from spaceid_ros.estimation.results.estimate import OK
from spaceid_ros.estimation.running.recording import identify
from spaceid_ros.schema import flatten
from spaceid_ros.settings import parse_settings
from spaceid_ros.sim.campaign import varied
from spaceid_ros.sim.experiment import START_STAMP, Simulation
from spaceid_ros.sim.faults import SENSORS, Fault, draw_faults, with_faults

JSON_VERSION = 1
WRONG_SIGMAS = 5.0
OUTCOMES = {
    "usable": f"ok, and within {WRONG_SIGMAS:g} sigmas",
    "named": "no answer, and a message names the faulty sensor",
    "unnamed": "no answer, and no message names it",
    "wrong": f"ok, but over {WRONG_SIGMAS:g} sigmas off",
    "crashed": "an error that is not the package's own",
}
_WORDS = {  # by which a message may name a sensor
    "gyro": "gyro|imu",
    "joints": "joint",
    "pose": "odometry|position|orientation|pose",
    "twist": "odometry|twist|velocity",
    "camera": "camera",
    "thrusters": "thruster",
}
_OWN_WORDS = {"millimetres": "millimet", "FRD axes": "FRD"}  # for these, naming the sensor does not name the cause


@dataclass(frozen=True)
class FaultTrial:
    """The faults of one trial, and what came of them."""

    seed: int
    faults: tuple[str, ...]
    outcome: str  # a key of `OUTCOMES`
    worst: float = 0.0  # the largest error of a link's values, in its sigmas
    weighed: bool = False  # whether every unknown mass is determined
    message: str = ""  # the causes or the error


def run_fault_trial(
    scenario: str,
    seed: int,
    online: bool = False,
    noise: float | None = None,
    more_settings: Mapping[str, Any] | None = None,
    built: float = 1.0,
) -> FaultTrial:
    """Run one draw of a scenario with one or two faults. At odd seeds the noise is left out of the settings."""
    experiment = varied(scenario, seed, noise, more_settings, built)
    simulation = Simulation(experiment, seed)
    clean = list(simulation)
    rng = np.random.default_rng([seed, 3])
    faults = draw_faults(clean, rng)
    names = tuple(map(str, faults))
    arrivals = [(sample.stamp - START_STAMP, sample) for sample in with_faults(clean, faults, rng)]
    given = flatten(experiment.settings_tree())
    if seed % 2:
        given = {
            key: value for key, value in given.items() if not key.endswith("noise") or key in (more_settings or {})
        }
    settings = parse_settings(given)
    try:
        result = identify(experiment.guessed_robot(), settings, lambda: arrivals, online)
    except InputError as error:
        return FaultTrial(seed, names, _refusal(faults, [str(error)]), message=str(error))
    except Exception as error:  # to count these is the campaign's purpose
        return FaultTrial(seed, names, "crashed", message=repr(error))
    estimate = result.estimate
    if estimate.status != OK:
        outcome = _refusal(faults, [*estimate.causes, *result.estimator.log.warnings])
        return FaultTrial(seed, names, outcome, message=" ".join(estimate.causes) or estimate.status)
    errors = [
        abs(body.value - simulation.plant.body_values(link))[body.sigma > 0] / body.sigma[body.sigma > 0]
        for link, body in estimate.bodies.items()
    ]
    worst = float(np.concatenate(errors).max(initial=0.0))
    weighed = all(body.determined[0] for body in estimate.bodies.values())
    return FaultTrial(seed, names, "usable" if worst <= WRONG_SIGMAS else "wrong", worst, weighed)


def _refusal(faults: Sequence[Fault], messages: Sequence[str]) -> str:
    patterns = [_OWN_WORDS[fault.name] for fault in faults if fault.name in _OWN_WORDS]
    patterns = patterns or [_WORDS[SENSORS[fault.kind]] for fault in faults]
    return "named" if re.search("|".join(patterns), " ".join(messages), re.IGNORECASE) else "unnamed"


def fault_summary(scenario: str, trials: Sequence[FaultTrial]) -> dict[str, Any]:
    """Return the count of each outcome, in all and by fault, and each trial that gave no usable answer."""

    def counts(chosen: Sequence[FaultTrial]) -> dict[str, int]:
        found = Counter(trial.outcome for trial in chosen)
        return {outcome: found[outcome] for outcome in OUTCOMES}

    faults = sorted({fault for trial in trials for fault in trial.faults})
    return {
        "format_version": JSON_VERSION,
        "scenario": scenario,
        "runs": len(trials),
        "outcomes": counts(trials),
        "masses_determined": sum(trial.weighed for trial in trials if trial.outcome == "usable"),
        "worst_sigmas": max(trial.worst for trial in trials),
        "by_fault": {fault: counts([trial for trial in trials if fault in trial.faults]) for fault in faults},
        "not_usable": [vars(trial) for trial in trials if trial.outcome != "usable"],
    }
