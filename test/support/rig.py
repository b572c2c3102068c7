"""Simulated recordings for tests, and ways to damage and judge them."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from spaceid_ros.estimation.running.recording import identify
from spaceid_ros.model import inertial
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.schema import flatten
from spaceid_ros.settings import parse_settings
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.sim.experiment import START_STAMP, Experiment, Simulation
from spaceid_ros.sim.scenarios import draw


@dataclass(frozen=True)
class Recording:
    experiment: Experiment
    samples: list
    truth: dict

    def changed(self, kind, change):
        """Every sample of a kind replaced by `change(sample)`: a sample, a list of them, or None."""
        samples = []
        for sample in self.samples:
            new = change(sample) if isinstance(sample, kind) else sample
            samples += new if isinstance(new, list) else [] if new is None else [new]
        return replace(self, samples=samples)

    def settings(self, **changes):
        """Keys use `__` for the dot."""
        flat = flatten(self.experiment.settings_tree())
        return parse_settings({**flat, **{key.replace("__", "."): value for key, value in changes.items()}})

    def robot(self, urdf=None):
        return parse_urdf(urdf or self.experiment.urdf).with_values(self.experiment.guess)

    def arrivals(self):
        return [(sample.stamp - START_STAMP, sample) for sample in self.samples]

    def identify(self, online=False, urdf=None, watcher=None, **settings):
        return identify(self.robot(urdf), self.settings(**settings), self.arrivals, online, watcher)

    def errors(self, estimate, link="target"):
        """Over the reported sigmas, and over the sizes."""
        error = abs(estimate.bodies[link].value - self.truth[link])
        return error / estimate.bodies[link].sigma, error / inertial.sizes(self.truth[link])

    def check(self, estimate, link="target", within=0.01):
        """Confident, true to its sigmas, and close: mass and centre `within`, and inertia five times that."""
        sigmas, relative = self.errors(estimate, link)
        assert estimate.status == "ok", estimate.causes
        assert estimate.bodies[link].determined.all()
        assert sigmas.max() < 4.5, sigmas
        assert (relative < within * np.repeat([1, 5], [4, 6])).all(), relative


def record(experiment, seed=0):
    simulation = Simulation(experiment, seed)
    samples = list(simulation)
    return Recording(experiment, samples, {link: simulation.plant.body_values(link) for link in experiment.identify})


@cache
def scenario(name="target", seed=0, duration=30.0, built=0.0):
    return record(replace(draw(name, seed), duration=duration, built=built), seed)


def seconds(sample):
    return (sample.stamp - START_STAMP) / SECOND


def scaled(vector, factor):
    return (factor * np.asarray(vector)).tolist()


def once(time, action):
    """An experiment's event that calls `action(plant)` at the first tick from `time` on."""

    def event(plant, now):
        if time - 1e-6 <= now < time + 0.02 - 1e-6:
            action(plant)

    return event
