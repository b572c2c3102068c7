"""An open-loop identification experiment, and its simulation."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from spaceid_ros.devices.thrusters import ThrustSample
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.settings import Settings, parse_settings
from spaceid_ros.signals.samples import SECOND, Sample
from spaceid_ros.sim.plant import Plant, Spring, free_body
from spaceid_ros.sim.sensors import Sensors, SensorSuite
from spaceid_ros.sim.tolerances import Valves, as_built

START_STAMP = 1_000 * SECOND
Motion = Callable[[Array], Array]  # times (n,) to joint positions (n, joints)
Firing = Callable[[float], Array]  # a time to each thruster's command
Event = Callable[[Plant, float], None]  # called before every tick, to change the truth
_BLOCK = 500  # ticks whose joint reference is worked out at once


@dataclass(frozen=True)
class Watched:
    """A free body that the camera watches. Its state at the start is in world axes."""

    position: Sequence[float] | Array
    linear_velocity: Sequence[float] | Array = (0, 0, 0)
    angular_velocity: Sequence[float] | Array = (0, 0, 0)
    values: Sequence[float] | Array = (200, 0.4, 0, 0, 30, 0, 0, 40, 0, 45)


@dataclass(frozen=True)
class Experiment:
    """A robot, its motion and its sensors, with what is true of it and what the estimator is told."""

    urdf: str
    identify: Sequence[str]
    motion: Motion
    duration: float
    truth: Mapping[str, Array] = field(default_factory=dict)  # inertials that differ from the URDF's
    guess: Mapping[str, Array] = field(default_factory=dict)  # likewise, for the estimator's first guess
    sensors: SensorSuite = field(default_factory=SensorSuite)
    thrusters: Sequence[str] = ()
    firing: Firing | None = None
    linear_velocity: Sequence[float] | Array = (0, 0, 0)
    angular_velocity: Sequence[float] | Array | None = None  # None: the robot starts without momentum
    watched: Watched | None = None
    event: Event | None = None
    planar: bool = False
    springs: Mapping[str, Spring] = field(default_factory=dict)  # by the fixed joints that really give way
    tick: float = 0.02
    timestep: float = 0.01
    built: float = 0.0  # 1 for the usual errors of a built robot and its sensors, 0 for an ideal one
    more_settings: Mapping[str, Any] = field(default_factory=dict)  # dotted keys

    def settings_tree(self) -> dict[str, Any]:
        """Return the settings that a user would write for this experiment."""
        momentum = "zero" if self.angular_velocity is None else "unknown"
        tree = {"identify": list(self.identify), "initial_momentum": momentum, **self.sensors.settings()}
        if not self.built:
            tree["tolerance"] = {"level": 0.0}
        if self.firing:
            tree["thrusters"] = {"topic": "thruster_commands"}
        if self.planar:
            tree["table"] = {"enabled": True}
        return {**tree, **self.more_settings}

    def settings(self) -> Settings:
        """Return the checked settings of `settings_tree`."""
        return parse_settings(self.settings_tree())

    def guessed_robot(self) -> Robot:
        """Return the robot as the estimator is given it: the drawing, with the first guess."""
        return parse_urdf(self.urdf).with_values(self.guess)


class Simulation:
    """One run of an experiment. Iterate over it for the samples; `plant` is the truth at the latest of them."""

    def __init__(self, experiment: Experiment, seed: int) -> None:
        self.experiment = e = experiment
        suite = replace(e.sensors, calibration_error=e.built or e.sensors.calibration_error)
        self._sensors = Sensors(suite, np.random.default_rng([seed, 1]))
        workshop = np.random.default_rng([seed, 2])
        self.valves = Valves(len(e.thrusters), workshop, e.built)
        self.plant = Plant(
            as_built(e.urdf, workshop, e.built, e.identify, e.thrusters),
            e.truth,
            e.thrusters,
            e.timestep,
            e.planar,
            springs=e.springs,
        )
        position, velocity, acceleration, _ = self._reference(np.zeros(1))[0]
        if e.angular_velocity is None:
            self.plant.place(position, velocity, acceleration)
            self.plant.set_momentum(self.plant.system_values()[0] * np.asarray(e.linear_velocity), np.zeros(3))
        else:
            twist: dict[str, Any] = {"linear_velocity": e.linear_velocity, "angular_velocity": e.angular_velocity}
            self.plant.place(position, velocity, acceleration, **twist)
        self._target = None
        if (watched := e.watched) is not None:
            self._target = free_body(np.asarray(watched.values, float), e.timestep)
            twist = {"linear_velocity": watched.linear_velocity, "angular_velocity": watched.angular_velocity}
            self._target.place((), position=watched.position, **twist)

    def _reference(self, times: Array) -> Array:
        """(n, 4, joints): position, velocity, acceleration, and the mean jerk over the tick that follows."""
        tick = self.experiment.tick
        before, now, after, later = (self.experiment.motion(times + steps * tick) for steps in (-1, 0, 1, 2))
        acceleration = (before - 2 * now + after) / tick**2
        jerk = (later - 3 * after + 3 * now - before) / tick**3
        return np.stack(
            [now, (after - now) / tick - acceleration * tick / 2 - jerk * tick**2 / 6, acceleration, jerk], 1
        )

    def __iter__(self) -> Iterator[Sample]:
        e = self.experiment
        plant = self.plant
        ticks = round(e.duration / e.tick)
        command = None
        for index in range(ticks + 1):
            if index % _BLOCK == 0:
                reference = self._reference((index + np.arange(_BLOCK)) * e.tick)
            time = index * e.tick
            stamp = START_STAMP + index * round(e.tick * SECOND)
            if e.firing and (wanted := e.firing(time).tolist()) != command:
                command = wanted
                yield ThrustSample(stamp, e.thrusters, command)
            if command is not None:
                plant.fire(self.valves.mean_thrust(np.array(command), e.tick))
            if e.event:
                e.event(plant, time)
            yield from self._sensors.read(plant, stamp, self._target.link("body") if self._target else None)
            if index < ticks:
                plant.track(e.tick, *reference[index % _BLOCK])
                if self._target:
                    self._target.step(e.tick)
