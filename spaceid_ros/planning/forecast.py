"""The covariance that the estimator will report after a flight: its own filter, run on readings yet to be taken."""

from dataclasses import replace
from typing import Any

import numpy as np

from spaceid_ros.devices.base.commanded import Actuator
from spaceid_ros.errors import InputError
from spaceid_ros.estimation.components import problem_of
from spaceid_ros.estimation.components.sensors.camera import TARGET_CENTRE
from spaceid_ros.estimation.dynamics.floating_base import ATTITUDE, MOMENTUM, POSITION, VELOCITY
from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.estimation.dynamics.variables import Restart
from spaceid_ros.estimation.noise.sensor_noise import expected_lasting
from spaceid_ros.estimation.results import outputs
from spaceid_ros.estimation.results.estimate import Estimate
from spaceid_ros.estimation.results.summary import System, summarise
from spaceid_ros.estimation.solver.belief import Belief
from spaceid_ros.estimation.solver.fit import Knowledge, solve
from spaceid_ros.estimation.solver.linearisation import Batch, linearise
from spaceid_ros.estimation.solver.posterior import Posterior
from spaceid_ros.estimation.solver.tuning import Tuning, Weighted
from spaceid_ros.estimation.work import done
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import EYE, Array, apply, log
from spaceid_ros.planning.flight import Flight
from spaceid_ros.settings import Settings
from spaceid_ros.signals.channels import CHANNELS
from spaceid_ros.signals.robust import FINEST_NOISE
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.signals.span import Firing, Readings, Span

INTERVAL_STEPS = 4  # a flight's steps per span must be a multiple of this


class Forecast:
    """Each step of a flight has one reading per channel, whose noise stands for all the real ones in that step."""

    def __init__(self, robot: Robot, settings: Settings) -> None:
        if not settings.identify:
            raise InputError(f"Set 'identify' to the links to plan for. Valid choices: {', '.join(robot.links)}.")
        if settings.thrusters.names and not settings.thrusters.topic:
            settings = replace(settings, thrusters=replace(settings.thrusters, topic="planned"))
        unplanned = [each for each in settings.sensors if not hasattr(settings.plan, f"{each.section}_rate")]
        left_out = [*unplanned, *(each for each in settings.commanded if not each.pushes)]
        unused: dict[str, Any] = {each.section: replace(each, topic="") for each in left_out}
        settings = replace(settings, **unused)
        self.problem = problem_of(robot, settings)
        self._as_drawn = self.problem.without_tolerances()
        error_times = {name: sensor.error_time for sensor in self.problem.sensors for name in sensor.channels}
        self.notes: list[str] = []
        self._channels: dict[str, tuple[str, float]] = {}  # link, and noise per √Hz
        lacking = []
        devices = {channel.name: device for device in settings.sensors for channel in device.channels}
        for name in filter(devices.__contains__, CHANNELS):
            device = devices[name]
            sensor = device.section
            key = CHANNELS[name].noise_key
            noise = getattr(device, key)
            link = device.frame or ("" if device.watches_target else robot.base_link)
            if noise is None or not link:
                lacking.append(f"'{sensor}.{key if link else 'frame'}'")
            else:
                rate = getattr(settings.plan, f"{sensor}_rate")
                density = max(noise, FINEST_NOISE) * np.sqrt(expected_lasting(error_times[name], rate) / rate)
                self._channels[name] = robot.link(link, f"link in '{sensor}.frame':").name, density
        keys = ", ".join(dict.fromkeys(lacking))
        if not self._channels:
            raise InputError(f"A plan has no messages to learn the sensors from. Set {keys}.")
        if lacking:
            self.notes.append(f"The plan does not count on readings for which the settings lack {keys}.")
        if unused:
            self.notes.append(f"The plan does not count on the {' and the '.join(unused)}.")
        if settings.method != "window":
            self.notes.append(f"The sigmas are those of 'method: window'; '{settings.method}' will know less.")

    def root(self, flight: Flight, noise_factor: float = 1.0) -> Array:
        """Return the triangular R with information RᵀR on the unknown links' π.

        It leaves out the tolerances. They set a floor that no manoeuvre moves much, and would slow a search fivefold.
        """
        bodies = self._as_drawn.bodies
        return self._posterior(self._as_drawn, flight, noise_factor).without_priors[bodies, bodies]

    def estimate(self, flight: Flight) -> Estimate:
        """Return the URDF's guess, with the sigmas to expect under the tolerances."""
        posterior = self._posterior(self.problem, flight, 1.0)
        factor = outputs.joint_factor(posterior)
        linear, jacobian = outputs.link_inertials(posterior)
        whole, whole_jacobian = outputs.whole_robot(posterior, flight.kinematics.positions[-1])
        system = System(whole, whole_jacobian @ factor)
        return summarise(self.problem, linear, jacobian @ factor, system, 0, self.problem.stated)

    def _posterior(self, problem: Problem, flight: Flight, noise_factor: float) -> Posterior:
        batch = self._batch(flight)
        linearisation = done(linearise(batch, batch.trajectory(problem, problem.nominal), Belief.blank(problem)))
        weighted = {
            name: Weighted(each.sigma, np.ones(len(each), bool), 1 / (noise_factor * each.sigma))
            for name, each in batch.span.readings.items()
        }
        knowledge = Knowledge(problem.guess, problem.stated, problem.rest_basis[None])
        return done(solve(linearisation, weighted, Tuning(), knowledge, problem.nominal)).posterior

    def _span(self, flight: Flight) -> Span:
        count = len(flight.times) // INTERVAL_STEPS
        instants = (INTERVAL_STEPS * np.arange(count)[:, None] + np.arange(INTERVAL_STEPS + 1)).ravel()  # of each node
        nodes = np.flatnonzero(np.arange(len(instants)) % (INTERVAL_STEPS + 1) < INTERVAL_STEPS)
        firings = {}
        for name, thrust in zip(flight.plan.thrusters, flight.thrust.T, strict=True):
            pose = flight.kinematics.placement(name)[instants, :3]
            firing = Firing(np.zeros((len(instants), 6)), np.zeros((len(instants), 6)), pose[:, :, :3], pose[:, :, 3])
            firing.level[nodes, 2] = thrust
            firing.slope[nodes, 2] = np.diff(thrust, prepend=0.0) / flight.step
            firings[Actuator(name, is_net=False)] = firing
        readings = {}
        zeros = np.zeros((len(nodes), 3))
        for name, (_, density) in self._channels.items():
            value = np.broadcast_to(EYE, (len(nodes), 3, 3)) if CHANNELS[name].unit == "rad" else zeros
            readings[name] = Readings(
                nodes, value, zeros + density / np.sqrt(flight.step), zeros[:, 0], np.ones(len(nodes))
            )
        clock = flight.times[instants]
        stamps = np.round(clock * SECOND).astype(np.int64)
        return Span(
            stamps.reshape(count, -1)[:, [0, -1]],
            np.full(count, INTERVAL_STEPS + 1),
            fresh=np.arange(count) == 0,
            excited=np.ones(count, bool),
            joint_noise=np.zeros((count, 0)),
            joint_rate=np.zeros(count),
            stamps=stamps,
            clock=clock,
            positions=flight.kinematics.positions[instants],
            velocities=flight.kinematics.velocities[instants],
            since_switch=np.full(len(stamps), np.inf),
            firings=firings,
            readings=readings,
            frames={name: (link, np.eye(4)) for name, (link, _) in self._channels.items()},
        )

    def _batch(self, flight: Flight) -> Batch:
        problem = self.problem
        place = problem.place
        starts = slice(0, -1, INTERVAL_STEPS)
        rotations = flight.rotations()
        position, velocity = flight.centre_motion(rotations)
        knots = np.zeros((len(rotations[starts]), problem.state_count))
        knots[:, place[ATTITUDE]] = log(rotations[starts])
        knots[:, place[MOMENTUM]] = apply(rotations[starts], flight.momentum[starts, 1])
        knots[:, place[POSITION]] = position[starts]
        knots[:, place[VELOCITY]] = velocity[starts]
        if "camera_position" in self._channels:
            camera = flight.kinematics.placement(self._channels["camera_position"][0])[0, :3]
            sight = camera @ [0, 0, problem.settings.plan.target_distance, 1]
            knots[:, place[TARGET_CENTRE]] = sight - flight.body.centre[0]
        sigma = np.full(knots.shape, np.nan)
        for state in problem.states:
            if state.restart is Restart.MOTION:
                sigma[0, place[state.name]] = state.sigmas
        if problem.settings.initial_momentum == "zero":
            sigma[0, place[MOMENTUM]] = 0.0
        return Batch(self._span(flight), knots, sigma, knots, np.zeros((len(knots), len(CHANNELS)), bool))
