"""Random bodies, joint motions and thruster firings."""

from collections.abc import Mapping, Sequence

import numpy as np

from spaceid_ros.model.inertial import six_terms, to_linear, to_values
from spaceid_ros.model.spatial import Array, from_quaternion
from spaceid_ros.sim.experiment import Event, Firing, Motion
from spaceid_ros.sim.plant import Plant


def box(
    mass: float, centre: Sequence[float] | Array, sides: Sequence[float] | Array, axes: Array | None = None
) -> Array:
    """Return the inertial values of a uniform box."""
    squares = np.square(sides)
    axes = np.eye(3) if axes is None else axes
    return np.r_[mass, np.asarray(centre), six_terms(axes * (mass * (squares.sum() - squares) / 12) @ axes.T)]


def random_target(rng: np.random.Generator, mass: float | None = None) -> Array:
    """Return a box of 100 to 600 kg, at any angle, whose centre lies about half its size ahead of the hand."""
    mass = rng.uniform(100, 600) if mass is None else mass
    size = (mass / 400) ** (1 / 3)
    centre = size * np.array([rng.uniform(0.3, 0.6), *rng.uniform(-0.2, 0.2, 2)])
    return box(mass, centre, size * rng.uniform(0.7, 1.4, 3), from_quaternion(rng.standard_normal(4)))


def wrong_guess(rng: np.random.Generator, values: Array, spread: float = 0.2) -> Array:
    """Return the body with mass and inertia each off by up to `spread`, and its centre by that part of its radius."""
    radius = np.sqrt(values[4:].max() / values[0])
    mass, inertia = 1 + rng.uniform(-spread, spread, 2)
    return np.r_[mass * values[0], values[1:4] + radius * rng.uniform(-spread, spread, 3), inertia * values[4:]]


def ease(fraction: Array) -> Array:
    """Return a blend from 0 to 1, which starts and ends without speed or acceleration."""
    x = np.clip(fraction, 0.0, 1.0)
    return x**3 * (10 - 15 * x + 6 * x**2)


def sines(rng: np.random.Generator, home: Sequence[float], amplitude: float = 0.2, start: float = 0.0) -> Motion:
    """Return a motion of every joint about `home` with three random tones, which eases in from rest at `start`."""
    shape = (3, len(home))
    rates = rng.uniform([[0.15], [0.35], [0.65]], [[0.35], [0.65], [1.0]], shape)
    phases = rng.uniform(0, 2 * np.pi, shape)
    weights = amplitude * np.array([[1.3], [0.8], [0.5]])

    def motion(times: Array) -> Array:
        swing = (weights * np.sin(rates * (times - start)[:, None, None] + phases)).sum(axis=1)
        return np.asarray(home) + ease((times - start) / 4)[:, None] * swing

    return motion


def random_firing(rng: np.random.Generator, count: int, thrust: float, duration: float) -> Firing:
    """Return a firing in which, each second, every thruster is on with a chance of one in six."""
    schedule = thrust * (rng.random((int(duration) + 1, count)) < 1 / 6)
    return lambda time: schedule[int(time + 1e-9)]


def burning(link: str, full: Array, flow: float, tank: Sequence[float] = (-0.2, 0.05, 0.0)) -> Event:
    """Return the changes by which a half-metre tank in `link` loses `flow` kg/s, in five steps a second."""
    per_second = to_linear(box(flow, tank, [0.5] * 3))

    def event(plant: Plant, time: float) -> None:
        if abs(5 * time - round(5 * time)) < 1e-6:
            plant.set_body(link, to_values(to_linear(full) - (time + 0.1) * per_second))

    return event


def changing(link: str, bodies: Mapping[float, Array]) -> Event:
    """Return the changes by which `link` becomes another body at each of these times. The momentum stays as it is."""

    def event(plant: Plant, time: float) -> None:
        if (values := bodies.get(round(time, 6))) is not None:
            momentum = plant.momentum()[1:]
            plant.set_body(link, values)
            plant.set_momentum(*momentum)

    return event


def paused(motion: Motion, rng: np.random.Generator, start: float, end: float) -> Motion:
    """Return a motion that slows to a stop in the four seconds from `start`. At `end`, another begins."""
    second = sines(rng, np.zeros(motion(np.zeros(1)).shape[1]).tolist(), amplitude=0.3, start=end)

    def both(times: Array) -> Array:
        slowing = np.clip(times - start, 0, 4)
        return motion(np.minimum(times, start) + slowing / 2 + 2 / np.pi * np.sin(np.pi * slowing / 4)) + second(times)

    return both
