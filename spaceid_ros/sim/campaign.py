"""Seeded Monte Carlo trials of a scenario, and how well their error bars hold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spaceid_ros.estimation.results.estimate import MISFIT, OK, UNITS, Estimate
from spaceid_ros.estimation.running.recording import identify
from spaceid_ros.model import inertial
from spaceid_ros.model.spatial import Array
from spaceid_ros.settings import PARAMETER_NAMES
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.sim.experiment import START_STAMP, Experiment, Simulation
from spaceid_ros.sim.scenarios import draw

JSON_VERSION = 1
_NINETY_FIVE = 1.959964  # sigmas
_DIVERGED = 6.0  # sigmas


@dataclass(frozen=True, eq=False)
class Trial:
    """Each array has a row for every unknown link and, last, the system; and ten columns."""

    seed: int
    links: tuple[str, ...]
    status: str
    error: Array
    sigma: Array
    size: Array
    determined: Array
    worst_at_any_time: float = 0.0  # the largest error of any online estimate of a link, in its sigmas

    @property
    def worst(self) -> float:
        """The largest error, in its sigmas."""
        return _in_sigmas(self.error, self.sigma, self.size)

    @property
    def failed(self) -> bool:
        """Whether the trial gave no answer, or one that is far off by its own error bars."""
        return self.status != OK or self.worst > _DIVERGED


def _in_sigmas(error: Array, sigma: Array, size: Array) -> float:
    return float((abs(error) / (sigma + 1e-9 * size)).max())


def varied(
    scenario: str,
    seed: int,
    noise: float | None = None,
    more_settings: Mapping[str, Any] | None = None,
    built: float = 0.0,
) -> Experiment:
    """Return a scenario's draw, with `noise` times its noise, other settings, and `built` times the usual errors."""
    experiment = draw(scenario, seed)
    sensors = experiment.sensors if noise is None else experiment.sensors.scaled(noise)
    return replace(
        experiment, sensors=sensors, built=built, more_settings={**experiment.more_settings, **(more_settings or {})}
    )


def run_trial(
    scenario: str,
    seed: int,
    online: bool = False,
    noise: float | None = None,
    more_settings: Mapping[str, Any] | None = None,
    built: float = 0.0,
) -> Trial:
    """Simulate one draw of a scenario, identify it, and compare with the truth. See `varied` for the options."""
    experiment = varied(scenario, seed, noise, more_settings, built)
    simulation = Simulation(experiment, seed)
    arrivals = [(sample.stamp - START_STAMP, sample) for sample in simulation]
    worst = [0.0]

    def watch(_: float, estimate: Estimate) -> None:
        for link, body in estimate.bodies.items():
            true = simulation.plant.body_values(link)
            worst.append(_in_sigmas(body.value - true, body.sigma, inertial.sizes(true)))

    robot = experiment.guessed_robot()
    estimate = identify(robot, experiment.settings(), lambda: arrivals, online, watch if online else None).estimate
    found = [*estimate.bodies.values(), estimate.system]
    if estimate.stamp:  # `system` is of the pose at the estimate's stamp, which may lie before the run's end
        simulation.plant.place(experiment.motion(np.array([(estimate.stamp - START_STAMP) / SECOND]))[0])
    truth = np.array([*map(simulation.plant.body_values, estimate.bodies), simulation.plant.system_values()])
    return Trial(
        seed,
        (*estimate.bodies, "system"),
        estimate.status,
        error=np.array([body.value for body in found]) - truth,
        sigma=np.array([body.sigma for body in found]),
        size=np.array([inertial.sizes(values) for values in truth]),
        determined=np.array([body.determined for body in found]),
        worst_at_any_time=max(worst),
    )


def summary(scenario: str, trials: Sequence[Trial]) -> dict[str, Any]:
    """Return the campaign's figures as plain data.

    Bias, spread, sigma and worst are over each value's size, and count the trials that determined it.

    The pooled coverage is over the unknown links' parameters; the system's are left out, as they follow from those.
    Where no link's are determined, as on wheels alone, it is over the system's.
    """
    error, sigma, size, determined = (
        np.array([getattr(t, k) for t in trials]) for k in ("error", "sigma", "size", "determined")
    )
    held = abs(error) <= _NINETY_FIVE * sigma
    counted = determined & (sigma > 0)
    parameters: dict[str, dict[str, Any]] = {}
    for row, link in enumerate(trials[0].links):
        for column, name in enumerate(PARAMETER_NAMES):
            chosen = counted[:, row, column], row, column
            relative = error[chosen] / size[chosen]
            figures = dict.fromkeys(("bias", "spread", "sigma", "worst", "coverage"))
            if len(relative):
                measured = relative.mean(), relative.std(), np.sqrt(np.mean((sigma[chosen] / size[chosen]) ** 2))
                figures = dict(
                    zip(figures, map(float, (*measured, abs(relative).max(), held[chosen].mean())), strict=True)
                )
            parameters[f"{link}.{name}"] = {"unit": UNITS[column], "determined": len(relative), **figures}
    of_links = bool(counted[:, :-1].any())
    pooled = held[:, :-1][counted[:, :-1]] if of_links else held[counted]
    coverages = [
        each["coverage"]
        for name, each in parameters.items()
        if each["determined"] and of_links != name.startswith("system.")
    ]
    return {
        "format_version": JSON_VERSION,
        "scenario": scenario,
        "runs": len(trials),
        "failures": [trial.seed for trial in trials if trial.failed],
        "misfits": sum(trial.status == MISFIT for trial in trials),
        "worst_sigmas": max(trial.worst for trial in trials),
        "worst_sigmas_at_any_time": max(trial.worst_at_any_time for trial in trials) or None,
        "coverage": float(pooled.mean()) if len(pooled) else None,
        "lowest_coverage": min(coverages, default=None),
        "parameters": parameters,
    }
